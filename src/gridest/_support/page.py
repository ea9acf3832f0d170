"""The pieces of a report: one page with no script, which loads nothing. All text is escaped."""

import html
import os
from collections.abc import Iterable, Mapping, Sequence

from gridest._support.output import whole_file

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# The lines' colours are from Okabe and Ito's set, which the colour-blind can tell apart.
_STYLE = """
:root { color-scheme: light dark; --paper: #fff; --ink: #1c2430; --faint: #5b6675;
  --rule: #dde2e8; --wash: #f4f6f9; --line0: #0072b2; --line1: #d55e00; --line2: #009e73;
  --bad: #b3400a }
@media (prefers-color-scheme: dark) { :root { --paper: #14181e; --ink: #e4e8ee; --faint: #9aa5b4;
  --rule: #333b47; --wash: #1c222b; --line0: #56b4e9; --line1: #e69f00; --bad: #f0a06a } }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; background: var(--paper);
  color: var(--ink); font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: 0 } h2 { font-size: 1.25rem; margin: 2.2rem 0 .5rem }
h3 { font-size: 1rem; margin: 0 } p { margin: .4rem 0 } a { color: var(--line0) }
dl { display: flex; flex-wrap: wrap; gap: .5rem 2rem; padding: .8rem 1rem; background: var(--wash);
  border-radius: 6px } dd { margin: 0; font-weight: 600 }
dt, .note, figcaption { color: var(--faint); font-size: .88rem }
section { border: 1px solid var(--rule); border-radius: 6px; padding: 1rem; margin: 1rem 0;
  break-inside: avoid }
.scroll { overflow-x: auto } summary { cursor: pointer; margin: .6rem 0 }
table { border-collapse: collapse; width: 100%; font-size: .9rem;
  font-variant-numeric: tabular-nums; overflow-wrap: break-word }
th, td { padding: .3rem .5rem; border-bottom: 1px solid var(--rule); text-align: left;
  vertical-align: top } th { color: var(--faint) }
.number { text-align: right; white-space: nowrap } .tag { color: var(--bad); font-weight: 600 }
figure { margin: .6rem 0 0 } svg { width: 100%; min-width: 32rem; display: block }
svg text { fill: var(--faint); font-size: 12px } .grid { stroke: var(--rule) }
.shade { fill: var(--faint); opacity: .13 }
.line { fill: none; stroke: currentColor; stroke-width: 1.5; stroke-linejoin: round;
  stroke-linecap: round } .band { fill: currentColor; opacity: .2 }
.c0 { color: var(--line0) } .c1 { color: var(--line1) } .c2 { color: var(--line2) }
.line.c1 { stroke-dasharray: 7 4 } .line.c2 { stroke-dasharray: 0 5; stroke-width: 2.6 }
.beyond { fill: currentColor }
.key { margin-right: 1.2rem; display: inline-block }
.key i { display: inline-block; width: 1.4rem; border-top: 3px solid; margin: 0 .4rem .2rem 0 }
.key .c1 { border-top-style: dashed } .key .c2 { border-top-style: dotted }
.key .limit { border-top: 2px dotted var(--ink) }
line.limit { stroke: var(--ink); stroke-width: 1.5; stroke-dasharray: 2 3 }
"""


class Markup(str):
    """Text that is markup already. Any other is escaped wherever it goes into a page."""

    __slots__ = ()


def tag(name: str, *content: object, **attributes: object) -> Markup:
    """An element. ``class_`` and ``aria_label`` stand for ``class`` and ``aria-label``."""
    given = (f' {k.rstrip("_").replace("_", "-")}="{_text(v)}"' for k, v in attributes.items())
    return Markup(f"<{name}{''.join(given)}>{''.join(map(_text, content))}</{name}>")


def facts(items: Mapping[str, object]) -> Markup:
    """A strip of headline figures."""
    return tag("dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in items.items()))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, words: int) -> Markup:
    """A table whose columns after the first ``words`` hold numbers."""
    kinds: list[dict[str, str]] = [
        {"class_": "number"} if k >= words else {} for k in range(len(headings))
    ]

    def line(cell: str, row: Sequence[object]) -> Markup:
        return tag("tr", *(tag(cell, each, **kind) for each, kind in zip(row, kinds, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", headings)), body), class_="scroll")


def write_page(path: str | os.PathLike[str], title: str, body: Iterable[Markup]) -> None:
    """An existing file is replaced only by a complete one."""
    with whole_file(path) as output:
        output.write(page(title, body).encode("utf-8", "replace"))


def page(title: str, body: Iterable[Markup]) -> str:
    """The whole document."""
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>"
    )
    return "\n".join([head, tag("h1", title), *body, "</body></html>\n"])


def _text(value: object) -> str:
    return value if isinstance(value, Markup) else html.escape(str(value))
