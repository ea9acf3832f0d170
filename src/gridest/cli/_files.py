"""The inputs and results that several commands have."""

import argparse
import sys
from collections.abc import Mapping, Sequence

from gridest._jobs import STANDARD, check_distinct
from gridest.errors import InputError
from gridest.io._internal import Source


def output_paths(options: argparse.Namespace, inputs: Sequence[str]) -> dict[str, str]:
    """Each result that is asked for, by its option. None may be one of the ``inputs``."""
    page = {} if getattr(options, "report", None) is None else {"--report": options.report}
    out = STANDARD if options.out is None and not page else options.out
    named = {"--out": out, "--flows": options.flows, "--rejected": options.rejected}
    paths = {option: path for option, path in named.items() if path is not None}
    state = {"--state": options.state} if options.state not in (None, STANDARD) else {}
    check_files(options, paths | state | page, inputs)
    return paths


def input_paths(options: argparse.Namespace) -> list[str]:
    """The tables of a command that reads scans."""
    return [
        options.meters,
        *(options.scans or ()),
        *[options.switching] * (options.switching is not None),
    ]


def check_files(
    options: argparse.Namespace, outputs: Mapping[str, str], inputs: Sequence[str]
) -> None:
    """Refuse a name that cannot work, and an output that would replace an input or another."""
    if "" in (*outputs.values(), *inputs):
        raise InputError("a file's name is empty")
    if inputs.count(STANDARD) > 1:
        raise InputError("only one table can come from standard input")
    # As in MATPOWER, a case's ending may be left out.
    check_distinct(outputs, [*inputs, *(options.case + ending for ending in ("", ".m", ".mat"))])


def table_source(path: str) -> Source:
    if path != STANDARD:
        return path
    if sys.stdin is None:
        raise InputError("standard input is closed")
    source: Source = getattr(sys.stdin, "buffer", sys.stdin)
    return source
