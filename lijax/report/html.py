"""Sections of tables and plots, as one page that needs no other file."""

import base64
import datetime as dt
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, NamedTuple

from lijax.errors import InputError, SolveError, printable


class InputFile(NamedTuple):
    """A file that a run read, and what it was for."""

    role: str
    name: str
    sha256: str


@dataclass(frozen=True)
class Run:
    """What a command was given, and the warnings that it has given so far."""

    files: Sequence[InputFile] = ()
    options: Mapping[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Table(NamedTuple):
    """Cells as text. `numeric` says which columns align right."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


@dataclass(frozen=True)
class Section:
    """A heading, and under it whichever parts it has. `plot` is an SVG image in base 64."""

    title: str
    text: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    plot: str | None = None
    tables: Sequence[Table] = ()


def table(rows: Sequence[Mapping[str, Any]], columns: Mapping[str, tuple[str, str]]) -> Table:
    """Rows under a heading and a format for each key, less any column that is blank throughout."""
    kept = {k: c for k, c in columns.items() if any(row.get(k) is not None for row in rows)}
    return Table(
        [heading for heading, _ in kept.values()],
        [bool(spec) for _, spec in kept.values()],
        [
            ["" if row.get(k) is None else format(row[k], spec) for k, (_, spec) in kept.items()]
            for row in rows
        ],
    )


def plotted(title: str, text: str, draw: Callable[[], Any], *tables: Table) -> Section:
    """A section with the axes that `draw` returns, or else with its reason for refusing."""
    try:
        axes = draw()
    except (InputError, SolveError) as error:
        return left_out(title, str(error), *tables)
    return Section(title, text, plot=_svg(axes.figure), tables=tables)


def left_out(title: str, reason: str, *tables: Table) -> Section:
    """A section that says why it has no plot."""
    return Section(title, f"Not plotted: {reason}.", tables=tables)


def _svg(figure: Any) -> str:
    import matplotlib

    image = io.BytesIO()
    # Text stays text, for the browser to draw: it has the scripts that matplotlib's font lacks.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "lijax", "svg.image_inline": True}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="svg", dpi=200, metadata={"Date": None})
    return base64.b64encode(image.getvalue()).decode()


def render(title: str, verdict: str, run: Run, sections: Sequence[Section]) -> str:
    """The page. All text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lijax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=title,
        verdict=verdict,
        run=run,
        sections=sections,
        version=version("lijax"),
        written=f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC",
    )
