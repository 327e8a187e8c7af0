import pytest

from tests.cli.support import QUOTE_HEADER, QUOTES, conflicting_quotes, document, lijax


def test_consistent_quotes_exit_0():
    result = document("check", QUOTES, "--rate", "4.2%")
    assert (result["consistent"], result["conflicts"]) == (True, [])
    assert "No arbitrage" in lijax("check", QUOTES, "--rate", "4.2%").stdout


def test_an_arbitrage_exits_1_and_the_moves_remove_it(write):
    lines = conflicting_quotes()
    quotes = write("quotes.csv", *lines)
    assert "No model fits" in lijax("check", quotes, "--rate", "4.2%", status=1).stdout
    result = document("check", quotes, "--rate", "4.2%", status=1)
    assert result["consistent"] is False

    moves = {
        (r["maturity"], r["attach_pct"], r["detach_pct"]): r["move_bp"] for r in result["conflicts"]
    }
    rows = [line.split(",") for line in lines[1:]]
    for row in rows:
        column, scale = (5, 0.01) if row[5] else (6, 1)
        move = moves.get((row[2], float(row[3]), float(row[4])), 0)
        row[column] = f"{float(row[column]) + scale * move:.6f}"
    moved = write("moved.csv", lines[0], *map(",".join, rows))
    assert document("check", moved, "--rate", "4.2%")["consistent"] is True


@pytest.mark.parametrize(
    ("index", "flags", "heading"),
    [
        ("iTraxx Crossover S42", [], "75 names (assumed)"),
        ("CDX.NA.HY.43", [], "100 names (assumed)"),
        ("Bespoke", [], "125 names (assumed), recovery 40% (assumed)"),
        ("Bespoke", ["--names", "50", "--recovery", "25%"], "50 names, recovery 25%, rate"),
        ("Bespoke", ["--defaults", "2"], "2 defaults, realised loss 0.96% (assumed)"),
    ],
)
def test_every_assumed_value_is_printed(write, index, flags, heading):
    quotes = write("quotes.csv", QUOTE_HEADER, f"2025-03-28,{index},5Y,0,100,,300")
    assert heading in lijax("check", quotes, "--rate", "3%", *flags).stdout


def test_date_picks_a_day_from_a_panel(write):
    days = ("2025-03-27,Bespoke,5Y,0,100,,60", "2025-03-28,Bespoke,5Y,0,100,,61")
    panel = write("panel.csv", QUOTE_HEADER, *days)
    assert document("check", panel, "--rate", "3%", "--date", "2025-03-27")["date"] == "2025-03-27"
    assert "--date" in lijax("check", panel, "--rate", "3%", status=2).stderr
