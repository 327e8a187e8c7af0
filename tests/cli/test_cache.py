import os
import stat
import subprocess
import sys

import pytest

import lijax as lj
from lijax.cli.cache import private_folder
from tests.cli.support import said
from tests.risk import small

pytestmark = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_damage_is_mended(write, tmp_path):
    quotes = write("quotes.csv", small.HEADER, f"{small.DATE},X,{small.ROWS[0]}")
    kept = {key: value for key, value in os.environ.items() if "_CACHE" not in key}
    settings = kept | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run():
        flags = ["--rate", "3%", "--names", "12", "--model", "poisson", "--starts", "1"]
        command = [sys.executable, "-m", "lijax", "calibrate", quotes, *flags]
        result = subprocess.run(command, capture_output=True, text=True, env=settings, check=True)
        files = (path for path in tmp_path.rglob("*") if path.name.endswith(("-cache", ".program")))
        return result.stdout, "\n".join(said(result)), {path: path.stat().st_ino for path in files}

    first = run()
    assert stat.S_IMODE(next(iter(first[2])).parents[1].stat().st_mode) == 0o700
    assert run() == first
    for entry in first[2]:
        entry.write_bytes(entry.read_bytes()[:50])
    printed, warned, entries = run()
    assert (printed, [path for path in entries if path.suffix != ".program"]) == (first[0], [])
    assert "warning: emptied the cache" in warned


@pytest.mark.parametrize(
    ("place", "mode", "fault"),
    [
        ("a/b", 0o755, "mode is 755"),
        ("a/b/compiled", 0o777, "mode is 777"),
        ("a", 0o777, "replace"),
    ],
)
def test_a_folder_that_others_can_reach_is_not_used(tmp_path, place, mode, fault):
    assert private_folder(tmp_path / "a/b") == tmp_path.resolve() / "a/b/compiled"
    (tmp_path / place).chmod(mode)
    with pytest.warns(lj.LijaxWarning, match=fault):
        assert private_folder(tmp_path / "a/b") is None


def test_nor_is_another_users_or_a_file(tmp_path, write, monkeypatch):
    with pytest.warns(lj.LijaxWarning, match="LIJAX_CACHE"):
        assert private_folder(write("file")) is None
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.warns(lj.LijaxWarning, match="another user"):
        assert private_folder(tmp_path / "cache") is None
