import pytest

from tests.cli.support import BOOK, BOOK_HEADER, QUOTE_HEADER, QUOTES, assert_refused

DAY = "2025-03-28,iTraxx Europe S42"
GOOD = f"{DAY},5Y,0,3,28.4,100"


@pytest.fixture
def out(write):
    """An existing output file, which the test must leave as it was and alone."""
    path = write("model.json", "precious")
    yield path
    assert path.read_text() == "precious\n"
    assert not list(path.parent.glob(".*"))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"{DAY},5Y,7,3,,100", "detach_pct 3 is not above attach_pct 7"),
        (f"{DAY},5Y,-1,3,,100", "attach_pct"),
        (f"{DAY},5Y,12,120,,100", "detach_pct"),
        (f"{DAY},5Y,3,6,,lots", "lots"),
        (f"{DAY},5Y,3,6,,[/red]", "[/red]"),
        (f"{DAY},5Y,3,6,,NaN", "NaN"),
        (f"{DAY},5Y,3,6,inf,100", "inf"),
        (f"{DAY},5Y,3,6,,-20", "-20"),
        (f"{DAY},5Y,3,6,,", "running_bp"),
        (f"{DAY},5Y,3,6,4.5,", "running_bp"),
        (f"{DAY},soon,3,6,,100", "soon"),
        (f"{DAY},2020-12-20,3,6,,100", "2020-12-20"),
        (f"{DAY},2029-02-30,3,6,,100", "2029-02-30"),
        (f"{DAY},5Y,3,6,,100,7", "8 cell"),
        (f"{DAY},5Y,3", "cut short"),
        ("2025-03-28,CDX.NA.IG.43,5Y,3,7,,100", "CDX.NA.IG.43"),
    ],
)
def test_a_bad_quote_is_named(write, out, row, cause):
    quotes = write("quotes.csv", QUOTE_HEADER, GOOD, row)
    assert_refused(["calibrate", quotes, "--rate", "3%", "--out", out], "quotes.csv, row 3", cause)
    assert_refused(["check", quotes, "--rate", "3%", "--json"], "quotes.csv, row 3", cause)


@pytest.mark.parametrize(
    "content",
    [b"", QUOTE_HEADER.encode(), b"a,b\n1,2\n", bytes(range(256)), b"PK\x03\x04cut short"],
)
def test_a_file_that_holds_no_quotes(tmp_path, out, content):
    (tmp_path / "quotes.csv").write_bytes(content)
    assert_refused(
        ["calibrate", tmp_path / "quotes.csv", "--rate", "3%", "--out", out], "quotes.csv"
    )


@pytest.mark.parametrize("name", ["absent.csv", ""])
def test_a_path_that_is_no_file(tmp_path, out, model, name):
    path = tmp_path / name
    assert_refused(["calibrate", path, "--rate", "3%", "--out", out], str(path))
    assert_refused(["calibrate", QUOTES, "--curve", path, "--out", out], str(path))
    assert_refused(["price", path, BOOK], str(path))
    assert_refused(["price", model, path], str(path))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--rate"),
        ("--rate 3% --curve curve.csv", "one of"),
        ("--rate 3", "3%"),
        ("--rate high", "--rate"),
        ("--rate nan", "--rate"),
        ("--rate 3% --recovery 40", "40%"),
        ("--rate 3% --recovery 100%", "recovery"),
        ("--rate 3% --recovery -0.1", "recovery"),
        ("--rate 3% --names 0", "names"),
        ("--rate 3% --names many", "--names"),
        ("--rate 3% --defaults -1", "defaults"),
        ("--rate 3% --defaults 200", "defaults"),
        ("--rate 3% --defaults 10", "0-3%"),
        ("--rate 3% --realised-loss 1%", "loss"),
        ("--rate 3% --date yesterday", "--date"),
        ("--rate 3% --date 2008-01-31", "2008-01-31"),
        ("--rate 3% --model magic", "magic"),
        ("--rate 3% --encoding klingon", "klingon"),
    ],
)
def test_a_bad_flag_is_named(out, flags, cause):
    assert_refused(["calibrate", QUOTES, "--out", out, *flags.split()], cause)


def test_a_bad_curve_is_named(write, out):
    curve = write("curve.csv", "tenor,discount_factor", "1Y,0.97", "5Y,-0.8")
    assert_refused(
        ["calibrate", QUOTES, "--curve", curve, "--out", out], "curve.csv, row 3", "-0.8"
    )


def test_out_is_checked_before_the_fit(write, tmp_path):
    quotes = write("quotes.csv", QUOTE_HEADER, GOOD)
    for out in (quotes, tmp_path, tmp_path / "absent" / "model.json"):
        assert_refused(["calibrate", quotes, "--rate", "3%", "--out", out], str(out))
    assert quotes.read_text().splitlines() == [QUOTE_HEADER, GOOD]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,tranche,5Y,6,3,100,1e6,buy", "detach_pct"),
        ("b,tranche,5Y,,,100,1e6,buy", "attach_pct"),
        ("b,bond,5Y,3,6,100,1e6,buy", "bond"),
        ("b,tranche,2006-12-20,3,6,100,1e6,buy", "2006-12-20"),
        ("b,tranche,5Y,3,6,,1e6,buy", "coupon_bp"),
        ("b,tranche,5Y,3,6,100,-1e6,buy", "notional"),
        ("b,tranche,5Y,3,6,100,1e6,long", "long"),
        ("a,tranche,5Y,3,6,100,1e6,buy", "row 2"),
    ],
)
def test_a_bad_trade_is_named(model, write, row, cause):
    book = write("book.csv", BOOK_HEADER, "a,tranche,5Y,0,3,500,1e6,buy", row)
    assert_refused(["price", model, book], "book.csv, row 3", cause)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: text.replace('"format": 4', '"format": 99'),
        lambda text: text.replace('"local"', '"unheard"'),
        lambda text: text.replace('"names": 125', '"names": 100'),
        lambda _: "[]",
        lambda _: BOOK.read_text(),
    ],
)
def test_a_damaged_model_is_named(model, write, damage):
    assert_refused(
        ["price", write("damaged.json", damage(model.read_text())), BOOK], "damaged.json"
    )
