"""Whatever was public stays so. ``public_api.txt`` records it, a name or a parameter a line.

After adding to the API, run this file as a script to add the new lines. Never remove one.
"""

import ast
import inspect
from functools import cache
from pathlib import Path

import gridest
import gridest.cli
from gridest.cli._arguments import make_parser

RECORD = Path(__file__).with_name("public_api.txt")
MODULES = ["errors", "network", "measurements", "io", "filters", "studies", "plot", "cli"]


def parameters(path, function):
    """Each parameter with its place, or ``*`` if it is keyword-only, and its default."""
    for place, p in enumerate(
        p for p in inspect.signature(function).parameters.values() if p.name != "self"
    ):
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and not p.name.startswith("_"):
            default = "" if p.default is p.empty else f" = {p.default!r}"
            yield f"{path}({'*' if p.kind is p.KEYWORD_ONLY else place}: {p.name}{default})"


@cache
def assigned(cls):
    """The attributes that a class's methods give to ``self``."""
    return [
        node.attr
        for node in ast.walk(ast.parse(inspect.getsource(cls)))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    ]


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("gridest")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    names |= {name for base in own for name in assigned(base)}
    return sorted(name for name in names if not name.startswith("_"))


def describe(path, thing):
    yield path
    if inspect.ismodule(thing):
        for name in thing.__all__:
            yield from describe(f"{path}.{name}", getattr(thing, name))
    elif inspect.isclass(thing):
        if inspect.isfunction(thing.__init__):
            yield from parameters(path, thing.__init__)
        for name in members(thing):
            member = getattr(thing, name, None)
            yield from describe(f"{path}.{name}", member if inspect.isroutine(member) else None)
    elif inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from parameters(path, thing)


def surface():
    lines = {f"gridest.{name}" for name in gridest.__all__}
    for name in MODULES:
        lines |= set(describe(f"gridest.{name}", getattr(gridest, name)))
    for name in gridest.__all__:
        if getattr(thing := getattr(gridest, name), "__module__", "").startswith("gridest._"):
            lines |= set(describe(f"gridest.{name}", thing))  # It is in none of the modules.
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        lines |= {f"$ gridest {command} {flag}" for flag in parser._option_string_actions}
    return lines


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


def test_nothing_public_has_gone_or_changed():
    assert sorted(recorded() - surface()) == []


def test_everything_public_is_on_record():
    assert sorted(surface() - recorded()) == []


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | surface())) + "\n", encoding="utf-8")
