"""A document as JSON, as CSV, or as one page of HTML that needs no other file."""

import base64
import datetime as dt
import io
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from lijax.errors import InputError, SolveError, printable
from lijax.io.tables.spreadsheet import csv_lines
from lijax.report.document import Document, Section


def as_json(document: Document) -> Iterator[str]:
    """The pieces of one JSON object: the document's fields, and its tables by their keys."""
    tables = {table.key: table.rows for table in document.tables() if table.key}
    yield from _json_pieces({**document.fields, **tables}, indent=2)
    yield "\n"


def _json_pieces(value: Any, indent: int | None) -> Iterator[str]:
    """An iterator is written an item a line, so that a long one is never held whole."""
    if isinstance(value, Iterator):
        yield "["
        for count, item in enumerate(value):
            yield ",\n" if count else "\n"
            yield from _json_pieces(item, indent=None)
        yield "\n]"
    elif isinstance(value, dict) and any(isinstance(x, Iterator) for x in value.values()):
        yield "{"
        for count, (key, item) in enumerate(value.items()):
            yield f"{',' if count else ''}\n{json.dumps(key)}: "
            yield from _json_pieces(item, indent)
        yield "\n}"
    else:
        yield json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    """A value in JSON's own types, which have no NaN, infinity, date or array."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    return str(value) if isinstance(value, dt.date) else value


def as_csv(document: Document) -> Iterator[str]:
    """The pieces of a CSV file: the document's records, or else its first table."""
    return csv_lines(document.tables()[0].rows if document.records is None else document.records)


class InputFile(NamedTuple):
    """A file that a run read, and what it was for."""

    role: str
    name: str
    sha256: str


def as_html(
    document: Document,
    files: Sequence[InputFile] = (),
    options: Mapping[str, str] | None = None,
    warned: Sequence[str] = (),
) -> str:
    """The page, with the files, options and warnings of the run. All text is escaped."""
    import jinja2

    sections = [*document.sections, *document.details(), *document.appendix()]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lijax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("document.html").render(
        document=document,
        sections=[_drawn(section) for section in sections if not section.is_empty()],
        files=files,
        options=options or {},
        warnings=warned,
        version=version("lijax"),
        written=f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC",
    )


def _drawn(section: Section) -> tuple[Section, str | None]:
    """The section, and its plot as an SVG image in base 64."""
    if section.plot is None:
        return section, None
    try:
        figure: Any = section.plot().figure
    except (InputError, SolveError) as error:
        return replace(section, text=f"Not plotted: {error}."), None
    import matplotlib

    image = io.BytesIO()
    # Text stays text, for the browser to draw: it has the scripts that matplotlib's font lacks.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "lijax", "svg.image_inline": True}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="svg", dpi=200, metadata={"Date": None})
    return section, base64.b64encode(image.getvalue()).decode()
