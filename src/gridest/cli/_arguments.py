"""The command line's options."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gridest
from gridest._jobs import LIMITS
from gridest._support.clock import NAMED_FORMATS
from gridest.cli._methods import DEFAULT, METHODS
from gridest.filters._internal import OVERLAP
from gridest.io._internal import BUFFER, SILENCE, WAIT
from gridest.measurements._internal import FORECAST_SHARE

_EXIT_CODES = (
    "Exit codes: 0 when every scan has an estimate, 1 when some failed, 2 for a fault in the "
    "options or files, 128 + N when stopped by signal N."
)


class _Once(argparse.Action):
    """Refuses a second value, which would otherwise replace the first without a word."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{option} takes one file, but was given twice")
        setattr(namespace, self.dest, values)


def make_parser() -> argparse.ArgumentParser:
    """Describe ``gridest`` and its commands."""
    parser = argparse.ArgumentParser(prog="gridest", description=gridest.__doc__)
    parser.add_argument("--version", action="version", version=f"gridest {gridest.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, **more: Any) -> argparse.ArgumentParser:
        sentence = f"{summary[0].upper()}{summary[1:]}."
        # An abbreviation that works today would break when a later option shares its start.
        return commands.add_parser(
            name, help=summary, description=sentence, allow_abbrev=False, **more
        )

    _check(
        command(
            "check",
            "say what is understood of the files, and what looks wrong, before any long run",
            usage="gridest check CASE --meters FILE [--scans FILE [FILE ...]] [options]",
            epilog="The exit code is 1 if a bus is unobservable, or a sign or scale looks wrong.",
        )
    )
    _estimate(
        command(
            "estimate",
            "estimate every bus voltage, with error bars, for each scan of readings",
            usage="gridest estimate CASE --meters FILE --scans FILE [FILE ...] [options]",
            epilog=f"`gridest demo --write DIR` makes files to start from. {_EXIT_CODES}",
        )
    )
    _audit(
        command(
            "audit",
            "find what is wrong with the model and the meters, from a stretch of history",
            usage="gridest audit CASE --meters FILE --scans FILE [FILE ...] [options]",
            epilog="The exit code is 0 whether or not there are findings, and 2 for a fault in the "
            "options or files.",
        )
    )
    _live(
        command(
            "live",
            "estimate from PMUs that speak IEEE C37.118, as their frames arrive",
            usage="gridest live CASE --meters FILE --pmu ADDRESS [ADDRESS ...] [options]",
            epilog="`gridest channels ADDRESS` starts the meter table. A signal ends the run "
            "cleanly, with exit code 0.",
        )
    )
    _channels(command("channels", "list the phasors of PMUs or of a capture, as a meter table"))
    _demo(command("demo", "estimate a simulated IEEE 14-bus grid, and compare with the truth"))
    return parser


def _grid(add: Callable[..., object]) -> None:
    add(
        "case",
        metavar="CASE",
        help="a MATPOWER, PSS/E, IEEE CDF, CGMES, UCTE or XIIDM model, an OpenDSS master file, or "
        "a case such as ieee14",
    )
    add("--meters", required=True, action=_Once, metavar="FILE", help="the meter table")


def _results(add: Callable[..., object], forms: str) -> None:
    file: dict[str, Any] = {"action": _Once, "metavar": "FILE"}
    add("--out", **file, help=f"the voltages, {forms} (default: standard output)")
    add("--flows", **file, help="also write the power at both ends of every branch")
    add("--rejected", **file, help="also write the readings that were set aside as wrong")
    add("--engineering-units", action="store_true", help="add voltages in kV and currents in A")


def _estimator(add: Callable[..., object]) -> None:
    _method(add)
    add("--partial", action="store_true", help="estimate what a scan determines, if not every bus")
    add("--max-iterations", type=_count, metavar="N", help="allow each scan this many")
    add(
        "--state",
        action=_Once,
        metavar="FILE",
        help="the tracker goes on from this file if there is one, and saves there what it learns",
    )


def _workers(parser: argparse.ArgumentParser, effect: str) -> Callable[..., object]:
    group = parser.add_argument_group("spreading the work", effect)
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=_count, metavar="N", help="use so many processes on this machine")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster that has this scheduler")
    return group.add_argument


def _history(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    _grid(add := parser.add_argument)
    add(
        "--scans",
        required=required,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="the readings: files or folders, which are aligned by time, or - for standard input",
    )
    add("--switching", action=_Once, metavar="FILE", help="changes of status, tap and impedance")
    add(
        "--forecasts",
        nargs="?",
        type=_share,
        const=FORECAST_SHARE,
        metavar="SHARE",
        help="where a bus has no meter, take the case's load as a reading, scaled to the level "
        f"that the meters show, with this share of it as sigma (default: {FORECAST_SHARE})",
    )
    add("--no-progress", action="store_true", help="show no progress bar on a terminal")


def _estimate(parser: argparse.ArgumentParser) -> None:
    _history(parser)
    _results(
        add := parser.add_argument_group("results").add_argument, "as .csv, .csv.gz or .parquet"
    )
    add(
        "--report",
        action=_Once,
        metavar="FILE",
        help="a summary, as one HTML page; the voltages are then written only with --out",
    )
    band = "the voltages that it checks against, per-unit (default: {} {})".format(*LIMITS)
    add("--limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help=band)
    _estimator(parser.add_argument_group("estimator").add_argument)
    spread = _workers(
        parser, "With either of the first two, the results are folders of Parquet files."
    )
    spread("--stretch", type=_count, metavar="SCANS", help="in each task and file (default: 10000)")
    warm = f"on which the tracker warms up before each stretch (default: {OVERLAP})"
    spread("--overlap", type=_whole, metavar="SCANS", help=warm)
    _tables(parser)


def _check(parser: argparse.ArgumentParser) -> None:
    _history(parser, required=False)
    _zero_injection(parser.add_argument)
    _tables(parser)


def _audit(parser: argparse.ArgumentParser) -> None:
    _history(parser)
    _zero_injection(parser.add_argument)
    add = parser.add_argument_group("results").add_argument
    add("--out", action=_Once, metavar="FILE", help="the report, as one HTML page")
    add(
        "--write", metavar="DIR", help="save meters.csv and changes.csv there, for gridest estimate"
    )
    spread = _workers(parser, "With any of these, a long archive is audited on runs of its scans.")
    spread("--max-scans", type=_count, metavar="N", help="in those runs (default: up to 20000)")
    spread("--scratch", metavar="DIR", help="for a temporary copy that all the workers can reach")
    _tables(parser)


def _tables(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the tables")
    add = group.add_argument
    span: dict[str, Any] = {"type": float, "metavar": "SECONDS"}
    add("--interval", **span, help="round times to a multiple of this, to gather them into scans")
    add("--hold", **span, help="fill a gap with the meter's last reading, if no older than this")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="another spelling of a missing reading, such as x or -9999; may be repeated",
    )
    add(
        "--good",
        action="append",
        metavar="FLAG",
        help="another quality flag of readings to keep, such as Uncertain or 3; may be repeated",
    )
    order = group.add_mutually_exclusive_group().add_argument
    first: dict[str, Any] = {"dest": "day_first", "action": "store_const"}
    order("--day-first", **first, const=True, help="01/02/2024 is the 1st of February")
    order("--month-first", **first, const=False, help="01/02/2024 is the 2nd of January")
    formats = f"{', '.join(NAMED_FORMATS)}, or like %%d.%%m.%%Y"
    add("--time-format", metavar="FORMAT", help=formats)
    add("--timezone", metavar="ZONE", help="of dates that state none, such as Europe/Oslo")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , if the numbers don't show it")
    add("--encoding", metavar="NAME", help="a code page other than Windows-1252, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet with the scans, if a workbook has several")
    add("--meters-sheet", metavar="NAME", help="likewise, the sheet with the meters")


def _live(parser: argparse.ArgumentParser) -> None:
    _grid(add := parser.add_argument)
    add(
        "--pmu",
        required=True,
        nargs="+",
        action="extend",
        metavar="ADDRESS",
        help="tcp://HOST:PORT/IDCODE, udp://HOST:PORT/IDCODE or listen://ADDRESS:PORT",
    )
    _results(parser.add_argument_group("results").add_argument, "appended to a .csv file")
    _estimator(parser.add_argument_group("estimator").add_argument)

    add = parser.add_argument_group("the service").add_argument
    for flag, default, meaning in [
        ("--wait", WAIT, "how long a scan waits for the other PMUs' frames"),
        ("--silence", SILENCE, "connect again after so long without data"),
        ("--log-every", 10, "how often to log the rate, latency and losses"),
        ("--save-every", 60, "how often to save --state, besides at the end"),
        ("--duration", None, "stop after so long"),
    ]:
        told = f" (default: {default:g})" if default else ""
        add(flag, type=_span, default=default, metavar="SECONDS", help=meaning + told)
    kept = f"the most scans that may queue before the oldest are dropped (default: {BUFFER})"
    add("--buffer", type=_count, default=BUFFER, metavar="SCANS", help=kept)
    saved = "a capture with the configuration, for a device that does not send it"
    add("--configuration", action=_Once, metavar="FILE", help=saved)


def _channels(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sources", nargs="+", metavar="SOURCE", help="captures, or tcp://HOST:PORT/IDCODE and so on"
    )
    add("--out", action=_Once, metavar="FILE", help="a new .csv file (default: standard output)")
    add("--timeout", type=_span, default=10, metavar="SECONDS", help="for an answer (default: 10)")


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _method(add)
    add("--seed", type=_whole, default=0, help="for the loads and the noise (default: 0)")
    add("--write", metavar="DIR", help="keep case.m, meters.csv and scans.csv there, as a template")
    add("--live", action="store_true", help="follow simulated PMUs on this machine, in real time")
    add("--duration", type=_span, metavar="SECONDS", help="of --live (default: 10)")


def _method(add: Callable[..., object]) -> None:
    add(
        "--method",
        type=str.lower,
        choices=METHODS,
        default=DEFAULT,
        help=f"tracker draws on earlier scans; the others take each alone (default: {DEFAULT})",
    )
    add(
        "--reject-bad-data",
        action="store_true",
        help="make wls set wrong readings aside, as the other methods do",
    )
    add("--keep-bad-data", action="store_true", help="make the tracker use every reading")
    add(
        "--no-detect-switching",
        action="store_true",
        help="make the tracker keep to the statuses and taps that it is told",
    )
    _zero_injection(add)


def _zero_injection(add: Callable[..., object]) -> None:
    add(
        "--zero-injection",
        action="store_true",
        help="hold the injection at exactly zero where the case has no load or generator",
    )


def _count(word: str) -> int:
    if not (word.isascii() and word.isdigit() and int(word)):
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not {word!r}")
    return int(word)


def _span(word: str) -> float:
    with suppress(ValueError):
        if 0 < float(word) < 1e9:
            return float(word)
    raise argparse.ArgumentTypeError(f"give a positive number of seconds, not {word!r}")


def _share(word: str) -> float:
    with suppress(ValueError):
        if 0 < (share := float(word.rstrip("% ")) / (100 if "%" in word else 1)) <= 1:
            return share
    raise argparse.ArgumentTypeError(f"give a share of at most 1, like 0.3 or 30%, not {word!r}")


def _whole(word: str) -> int:
    if not (word.isascii() and word.isdigit()):
        raise argparse.ArgumentTypeError(f"give a whole number from 0, not {word!r}")
    return int(word)
