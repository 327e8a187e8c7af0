"""The manual's links and names, against the files and the code.

`python -m tests.test_manual` writes `docs/api.md` from the signatures and docstrings.
"""

import ast
import functools
import inspect
import re

import nbformat
import pytest

import lijax as lj
from tests.support import ROOT
from tests.surface import METHODS, RESULTS, constructor, fields, parameters

API = ROOT / "docs" / "api.md"
PAGES = [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("notebooks/*.ipynb"))]
READMES = [ROOT / "README.md", ROOT / "examples" / "README.md"]

INTRODUCTION = """\
# API

Every public name, as in `import lijax as lj`. `help(lj.name)` gives the arguments, units and
equations. Rates, spreads and strikes are decimals, and times are years. A result is shown with its
fields, and a class to inherit from with what its subclass must give. Every affine model has the
methods of `Hawkes`.

What is listed here keeps working in later releases, as do the fields that a class's docstring
names. Other methods, and module paths, are internal.

`python -m tests.test_manual` writes this page from the docstrings.
"""
# A name belongs to the job with the longest prefix of its module.
JOBS = {
    "Markets": ["market"],
    "Contracts and quotes": ["products"],
    "Pricing": ["pricing"],
    "Calibration and estimation": ["calibration"],
    "Risk": ["risk"],
    "Laws, projections and paths": ["models"],
    "Local-intensity models": ["models.local"],
    "Affine point processes": ["models.affine"],
    "Moving spreads": ["models.lifted", "models.moving"],
    "Bespoke portfolios": ["models.multi"],
    "Market models": ["models.market"],
    "Copulas": ["models.copula"],
    "Writing a model or a product": [
        "models.base",
        "models.capabilities",
        "pricing.pricer",
        "registry",
    ],
    "Files and data frames": ["io"],
    "Plots": ["report"],
    "Solvers": ["numerics"],
    "Errors": ["errors"],
}
DATA = {"STANDARD_INDICES": "The names, strikes, coupon and recovery of each standard index."}


def signature(function):
    bare = [each.replace(annotation=each.empty) for each in parameters(function)]
    return str(inspect.Signature(bare)).replace("'", '"')


def row(call, thing, *more):
    summary = " ".join([*inspect.getdoc(thing).split("\n\n")[0].split(), *more])
    return f"| `{call}` | " + summary.replace("|", r"\|") + " |"


def quoted(names):
    return ", ".join(f"`{name}`" for name in names)


def rows(name):
    thing = getattr(lj, name)
    if name in DATA:
        yield f"| `{name}` | {DATA[name]} |"
    elif name in RESULTS:
        yield row(name, thing, f"Fields: {quoted(fields(thing))}.")
    elif inspect.isabstract(thing):
        yield row(name, thing, f"Give {quoted(sorted(thing.__abstractmethods__))}.")
    else:
        yield row(name + (signature(call) if (call := constructor(name)) else ""), thing)
    for method in METHODS.get(name, ()):
        function = getattr(thing, method)
        if name == "Hawkes" or function is not getattr(lj.Hawkes, method, None):
            yield row(f"{name}.{method}{signature(function)}", function)


def api():
    job_of = {prefix: job for job, prefixes in JOBS.items() for prefix in prefixes}
    tables = {job: [] for job in JOBS}
    for line in ast.parse((ROOT / "lijax" / "__init__.pyi").read_text()).body:
        prefix = max((each for each in job_of if line.module.startswith(each)), key=len)
        tables[job_of[prefix]] += [text for alias in line.names for text in rows(alias.name)]
    return INTRODUCTION + "".join(
        "\n".join([f"\n## {job}\n", "| Name | Meaning |", "|---|---|", *table, ""])
        for job, table in tables.items()
    )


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


def test_the_api_page_is_up_to_date():
    assert API.read_text(encoding="utf-8") == api(), "run python -m tests.test_manual"


@pytest.mark.parametrize("page", READMES + PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_names_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path)
    for name in re.findall(r"`lj\.(?!name\b)(\w[\w.]*)", prose(page)):
        assert_public(name)


def test_the_readme_lists_every_page():
    assert not set(PAGES) - {path for path, _ in links(READMES[0])}


@pytest.mark.parametrize("page", ["papers.md", "models.md"])
def test_the_tables_cite_only_public_names(page):
    table = re.findall(r"^\|.*", prose(ROOT / "docs" / page), re.MULTILINE)
    cited = re.findall(r"`([\w.]+)(?:\((\w+)=[^`]*)?`", "\n".join(table))
    assert cited
    for name, keyword in cited:
        assert_public(name)
        if keyword:
            assert f"{keyword}=" in signature(constructor(name))


if __name__ == "__main__":
    API.write_text(api(), encoding="utf-8")
