"""The Python blocks of each page run in order, in one namespace, in an empty folder."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
RELEASED = ROOT / "tests" / "data" / "manual_0.1.md"
TEXTS = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


def released_pages():
    text = RELEASED.read_text(encoding="utf-8")
    for page in re.finditer(r"^## (\S+)\n.*?(?=^## |\Z)", text, re.DOTALL | re.MULTILINE):
        placed = "\n" * text.count("\n", 0, page.start()) + page[0]
        yield pytest.param(RELEASED, placed, id=f"0.1-{page[1]}", marks=pytest.mark.slow)


PAGES = [
    pytest.param(page, text, id=page.name) for page, text in TEXTS.items() if BLOCK.search(text)
]


@pytest.mark.filterwarnings("default::gridest.errors.GridestWarning")
@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize(("page", "text"), [*PAGES, *released_pages()])
def test_the_code_on_a_page_runs(page, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], str(page), "exec"), namespace)


def anchors(text):
    prose = re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_readme_links_to_pages_and_headings_that_exist():
    """Sphinx checks the manual's own links, but it does not see the README."""
    links = re.findall(r"\]\((docs/[^)#]+)#?([^)]*)\)", TEXTS[ROOT / "README.md"])
    assert links
    assert [path for path, _ in links if not (ROOT / path).exists()] == []
    assert [(p, at) for p, at in links if at and at not in anchors(TEXTS[ROOT / p])] == []
