"""The manual's links and names, against the files and the code."""

import functools
import inspect
import re

import nbformat
import pytest

import lijax as lj
from tests.support import ROOT
from tests.surface import constructor

PAGES = [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("notebooks/*.ipynb"))]
READMES = [*sorted(ROOT.glob("*.md")), ROOT / "examples" / "README.md"]


def prose(page):
    """A page's Markdown, less its blocks of code."""
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = nbformat.reads(text, as_version=4).cells
        return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub("`.*?`", "", prose(page))):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def assert_public(dotted):
    first, *rest = dotted.split(".")
    assert first in lj.__all__
    functools.reduce(getattr, rest, getattr(lj, first))


@pytest.mark.parametrize("page", READMES + PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_names_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path)
    for name in re.findall(r"`lj\.(?!name\b)(\w[\w.]*)", prose(page)):
        assert_public(name)


def test_the_first_page_lists_every_other():
    first = ROOT / "docs" / "index.md"
    assert set(PAGES) - {path for path, _ in links(first)} == {first}


@pytest.mark.parametrize("page", ["papers.md", "models.md"])
def test_the_tables_cite_only_public_names(page):
    table = re.findall(r"^\|.*", prose(ROOT / "docs" / page), re.MULTILINE)
    cited = re.findall(r"`([\w.]+)(?:\((\w+)=[^`]*)?`", "\n".join(table))
    assert cited
    for name, keyword in cited:
        assert_public(name)
        if keyword:
            assert keyword in inspect.signature(constructor(name)).parameters
