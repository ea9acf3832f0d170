"""``gridest audit``: what is wrong with a model and its meters, and the files that correct it."""

import argparse
import shlex
from collections.abc import Iterator
from pathlib import Path

from gridest._audit import audit as run_audit
from gridest._audit import branch_changes
from gridest._jobs import STANDARD
from gridest._support.output import Output
from gridest.cli._files import check_files, input_paths
from gridest.cli._inputs import on_one_network, read_all_scans, read_setup, scan_options
from gridest.cli._process import print_lines, say
from gridest.errors import InputError
from gridest.io import write_table

_WRITTEN = "meters.csv", "changes.csv"
_OF_BOTH_TABLES = "decimal", "encoding"  # They would misread the meter table that is written here.


def audit(options: argparse.Namespace) -> int:
    """Print the findings, and write the report and the corrections that are asked for."""
    written = [] if options.write is None else [str(Path(options.write, name)) for name in _WRITTEN]
    paths = {f"--write's {name}": path for name, path in zip(_WRITTEN, written, strict=False)}
    paths |= {} if options.out is None else {"--out": options.out}
    if STANDARD in (options.out, options.write):
        raise InputError("the findings go to standard output; give --out and --write each a name")
    if options.write == "":
        raise InputError("a file's name is empty")
    check_files(options, paths, input_paths(options))
    setup = read_setup(options)
    whole, stamps = read_all_scans(options, setup, paths)
    scans, stamps = on_one_network(setup, whole, stamps)
    if len(scans) < len(whole):
        first, last = stamps[0].text(), stamps[-1].text()
        say(f"the network changes, so only {len(scans):,} scans from {first} to {last} count")
    if options.write is not None:
        Path(options.write).expanduser().mkdir(parents=True, exist_ok=True)
    for path in paths.values():  # So that one which cannot be written is refused before the work.
        Output(path).abandon()

    found = run_audit(
        scans.meters, scans, zero_injection=options.zero_injection, progress=not options.no_progress
    )
    if options.out is not None:
        found.to_html(options.out)
    if written:
        write_table(found.meters[: len(setup.metered)], written[0])
        write_table(branch_changes(setup.case, found.meters.network), written[1])
    print_lines(str(found))
    if written:
        names = map(shlex.quote, [options.case, *written])
        command = "gridest estimate {} --meters {} --switching {} --scans FILE".format(*names)
        command = " ".join([command, *_carried(options)])
        print_lines(f"\nTo estimate with the corrections:\n  {command}")
    return 0


def _carried(options: argparse.Namespace) -> Iterator[str]:
    """The options that an estimate from like files needs too."""
    if options.zero_injection:
        yield "--zero-injection"
    for name, given in {"forecasts": options.forecasts, **scan_options(options)}.items():
        for value in given if isinstance(given, list) else [given]:
            if name == "day_first" and value is not None:
                yield "--day-first" if value else "--month-first"
            elif value is not None and name not in _OF_BOTH_TABLES:
                text = f"{value:.15g}" if isinstance(value, float) else value
                yield f"--{name.replace('_', '-')}{'=' if text.startswith('-') else ' '}" + (
                    shlex.quote(text)
                )
