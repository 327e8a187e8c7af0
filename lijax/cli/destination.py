"""Where a command's document goes: the terminal, JSON or CSV, and perhaps a page."""

import dataclasses
import hashlib
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from lijax.calibration.fit import Fit
from lijax.cli import output
from lijax.errors import InputError, printable
from lijax.io.atomic import check_writable, same_file, write_atomically
from lijax.io.saved import MOST_BYTES, save
from lijax.report.document import Column, Document, Table
from lijax.report.writers import InputFile, as_csv, as_html, as_json

_NEVER_CLIPPED = 10_000


class Destination:
    """A command's flags for its output. Make it before the work, so that a bad one fails at once.

    Args:
        json: Print JSON in place of tables.
        csv: Print CSV in place of tables.
        everything: Print long tables whole, and the document's details too.
        report: Where to write a page as well.
        files: For the page, the input files by what they are for.
        options: For the page, the command's other arguments, or dataclasses of them.
    """

    def __init__(
        self,
        *,
        json: bool = False,
        csv: bool = False,
        everything: bool = False,
        report: Path | None = None,
        files: Mapping[str, Path | Sequence[Path] | None] | None = None,
        **options: Any,
    ) -> None:
        if json and csv:
            raise InputError("give --json or --csv, not both")
        self.json, self.csv, self.everything, self.report = json, csv, everything, report
        self._files, self._flags = [], _flags(options)
        if report is None:
            return
        inputs = [
            (role, path)
            for role, paths in (files or {}).items()
            for path in ([paths] if isinstance(paths, Path) else paths or ())
        ]
        target = check_writable(report, (path for _, path in inputs))
        for name, other in options.items():
            if isinstance(other, Path) and same_file(other, target):
                raise InputError(f"{report}: --{name} and --report must name different files")
        self._files = [InputFile(role, str(path), _digest(path)) for role, path in inputs]

    def say(self, line: str) -> None:
        """A line for people, which goes to standard error if the result is for a program."""
        if self.json or self.csv:
            output.note(line)
        else:
            print(printable(line))

    def emit(self, document: Document, *, page: bool = True) -> None:
        """Prints the document, and writes its page if one was asked for, unless not `page`."""
        for line in document.context:
            self.say(line)
        if self.json:
            sys.stdout.writelines(as_json(document))
        elif self.csv:
            sys.stdout.flush()
            # As bytes, since Windows would add to the line ends of text.
            sys.stdout.buffer.writelines(piece.encode() for piece in as_csv(document))
        else:
            _print(document, self.everything)
        if page and self.report is not None:
            with output.progress("writing the report"):
                html = as_html(document, self._files, self._flags, output.WARNINGS)
                write_atomically(self.report, html)
            output.note(f"wrote {self.report}")

    def emit_fit(self, document: Document, fit: Fit, out: Path | None, remedy: str) -> int:
        """Emits a fit's document, saves the fit if it converged, and gives the exit status."""
        if fit.converged and out is not None:
            save(fit, out)
        self.emit(document, page=fit.converged)
        if not fit.converged:
            output.note(f"error: the fit did not converge, so it is not saved; {remedy}")
        elif out is not None:
            output.note(f"saved {out}")
        return 0 if fit.converged else 1


def _print(document: Document, in_full: bool) -> None:
    """The tables, the notes and the verdict. Blank lines set off each table and section."""
    sections = [*document.sections, *(document.details() if in_full else ())]
    needs_gap = False
    for section in sections:
        for place, item in enumerate(section.content):
            if isinstance(item, Table):
                if not (columns := item.cells(in_full)):
                    continue
                print()
                _print_table(columns)
                needs_gap = True
                item = "" if in_full or item.excerpt is None else item.excerpt.note
            if item:
                if needs_gap or place == 0:
                    print()
                print(printable(item))
                needs_gap = False
    if document.verdict:
        if needs_gap:
            print()
        print(printable(document.verdict))


def _print_table(columns: Sequence[tuple[Column, list[str]]]) -> None:
    """No cell is ever clipped or read as markup."""
    table = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, _ in columns:
        justify = "right" if column.format else "left"
        table.add_column(Text(printable(column.heading)), justify=justify)
    for row in zip(*(cells for _, cells in columns), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=_NEVER_CLIPPED).print(table)


def _digest(path: Path) -> str:
    """Reading a pipe would empty it, and a file past every limit is about to be refused."""
    path = Path(os.path.expanduser(path))
    try:
        if path.is_file() and path.stat().st_size <= MOST_BYTES:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass  # The file's reader says what is wrong with it.
    return "unknown, as this is not a regular file"


def _flags(options: Mapping[str, Any]) -> dict[str, str]:
    flags = {}
    for name, value in options.items():
        if dataclasses.is_dataclass(value):
            fields = dataclasses.fields(value)
            given = {f.name: x for f in fields if (x := getattr(value, f.name)) != f.default}
            flags |= _flags(given)
        elif value is not None and value != []:
            text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            flags[f"--{name.replace('_', '-')}"] = text
    return flags
