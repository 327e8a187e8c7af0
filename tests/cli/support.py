"""Running the command line in this process, where compiled code is shared."""

import json

import pytest
from typer.testing import CliRunner

from lijax.cli.app import app
from tests.support import EXAMPLES

QUOTES = EXAMPLES / "itraxx-2007-01-31.csv"
BOOK = EXAMPLES / "book.csv"
QUOTE_HEADER = "date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp"
BOOK_HEADER = "id,product,maturity,attach_pct,detach_pct,coupon_bp,notional,side"


def lijax(*arguments, status=0):
    """Runs a command and checks its exit status. What would be a traceback is raised."""
    result = CliRunner().invoke(app, [str(word) for word in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def document(*arguments, status=0):
    """What a command prints with --json, which has no way to write NaN or infinity."""
    text = lijax(*arguments, "--json", status=status).stdout
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"the JSON holds {word}"))


def assert_refused(arguments, *words):
    """The command exits 2, with nothing on standard output and every word on standard error."""
    result = lijax(*arguments, status=2)
    assert result.stdout == ""
    for word in words:
        assert word in result.stderr


def conflicting_quotes():
    """The example's lines, with 5y 9-12% paying more than 6-9%, which is junior to it."""
    return QUOTES.read_text().replace("9,12,,5.6", "9,12,,30").splitlines()


def said(process):
    """Its lines on standard error, but for those that only a slow run gives."""
    return [x for x in process.stderr.splitlines() if "is at work" not in x]
