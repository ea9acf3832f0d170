"""The ``gridest`` command."""

from collections.abc import Sequence

from gridest._cli.arguments import make_parser
from gridest._cli.demo import demo
from gridest._cli.estimate import estimate
from gridest._cli.process import guarded

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with ``argv``, or with the process's arguments, and return its exit code."""
    parser = make_parser()
    options = parser.parse_args(argv)
    if options.command is None:
        parser.print_help()
        return 0
    command = {"estimate": estimate, "demo": demo}[options.command]
    return guarded(lambda: command(options))
