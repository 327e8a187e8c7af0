"""What only a real process shows: its imports, its streams and its exit status."""

import os
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

from lijax.cli import output
from tests.cli.support import BOOK_HEADER, QUOTE_HEADER, QUOTES, assert_refused, lijax, said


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
    assert said(result) == [f"error: {quotes}, row 2: detach_pct 3 is not above attach_pct 7"]


def test_a_narrow_ascii_terminal_loses_nothing(model, write):
    book = write("book.csv", BOOK_HEADER, f"Zürich-{'x' * 80},tranche,5Y,3,6,100,1e7,buy")
    result = program("price", model, book, PYTHONIOENCODING="ascii", COLUMNS="30")
    assert (result.returncode, said(result)) == (0, [])
    assert f"Z\\xfcrich-{'x' * 80}" in result.stdout


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_an_interrupt_while_jax_loads_stops_the_run(write):
    out = write("model.json", "yesterday's")
    arguments = "-X", "importtime", "-m", "lijax", "calibrate", QUOTES, "--rate", "4%", "--out", out
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        [sys.executable, *arguments], stderr=subprocess.PIPE, preexec_fn=restore
    ) as run:
        next(line for line in run.stderr if b"jaxlib" in line)
        run.send_signal(signal.SIGINT)
        assert run.stderr.read().endswith(b"interrupted\n")
    assert (run.returncode, out.read_text()) == (130, "yesterday's\n")
    assert os.listdir(out.parent) == ["model.json"]


def test_a_folder_that_cannot_be_written_is_found_before_the_fit(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("pathlib.Path.touch", refuse)
    arguments = "calibrate", QUOTES, "--rate", "4%", "--out", tmp_path / "model.json"
    assert_refused(arguments, "cannot write there: Permission denied")


SILENT = """
import typer
from lijax.cli import command

def silent() -> int:
    import jax
    jax.jit(lambda x: x + 1)(1.0)
    return 0

command._PATIENT_SECONDS, app = 0, typer.Typer()
command.add_command(app, silent)
app()
"""


def test_a_command_that_compiles_in_silence_says_once_that_it_is_at_work():
    result = subprocess.run([sys.executable, "-c", SILENT], capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("silent is at work")) == (0, 1)


def test_progress_off_a_terminal_is_a_few_plain_lines(capsys):
    with output.progress("dates") as progress:
        for done in range(1, 1001):
            progress(done, 1000)
    with output.progress("fitting") as progress:
        for step in range(1, 100):
            progress.step(step, 0.01)
    lines = ["1,000 of 1,000 dates", "fitting: step 1, largest error 100.0000 bp"]
    assert capsys.readouterr().err.splitlines() == lines
