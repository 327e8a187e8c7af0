"""What only a real process shows: its imports, its streams and its exit status."""

import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.cli.support import BOOK_HEADER, QUOTE_HEADER, lijax


def program(*arguments, python=(), **environment):
    command = [sys.executable, *python, "-m", "lijax", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.parametrize("command", [[], ["calibrate"], ["check"], ["price"]])
def test_help_imports_no_jax(command):
    result = program(*command, "--help", python=["-X", "importtime"])
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "Usage" in result.stdout
    assert "typer" in imported
    assert not imported & {"jax", "jaxlib", "numpy"}


def test_version():
    assert lijax("--version").stdout == f"lijax {version('lijax')}\n"


def test_bad_input_is_one_line_and_status_2(write):
    quotes = write("quotes.csv", QUOTE_HEADER, "2025-03-28,CDX.NA.IG.43,5Y,7,3,,100")
    result = program("calibrate", quotes, "--rate", "3%")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == f"error: {quotes}, row 2: detach_pct 3 is not above attach_pct 7\n"


def test_a_narrow_ascii_terminal_loses_nothing(model, write):
    book = write("book.csv", BOOK_HEADER, f"Zürich-{'x' * 80},tranche,5Y,3,6,100,1e7,buy")
    result = program("price", model, book, PYTHONIOENCODING="ascii", COLUMNS="30")
    assert (result.returncode, result.stderr) == (0, "")
    assert f"Z\\xfcrich-{'x' * 80}" in result.stdout
