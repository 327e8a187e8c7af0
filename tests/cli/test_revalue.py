"""`lijax revalue`: in this process, on two devices, and in two processes on loopback."""

import csv
import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import lijax as lj
from tests.cli.support import assert_refused, document, lijax
from tests.risk import small

HEADER = "scenario,target,shift,multiplier"
SCENARIOS = (
    *("+wider,spreads,,1.1", "negative,spreads,-50bp,", "higher,rates,1%,"),
    *(f"s{i},intensity,{i}%," for i in range(50)),
    "tighter,upfronts,-1%,",
)
HELD = ("+wider,upfronts,0,", "negative,upfronts,0,")
# The program, but for a sudden death as it first reports progress.
DYING = (
    "import contextlib, os, lijax.cli.app as app, lijax.cli.output as output;"
    "output.progress = lambda _: contextlib.nullcontext(lambda *_: os._exit(9)); app.main()"
)


@pytest.fixture
def command(write, tmp_path):
    lj.save(small.fit(), tmp_path / "model.json")
    files = write("book.csv", *small.BOOK), write("scenarios.csv", HEADER, *SCENARIOS, *HELD)
    return ["revalue", tmp_path / "model.json", *files]


def values(found):
    """Per unit of notional."""
    rows = [row["trades"]["value"] for row in found["scenarios"] if row["trades"]]
    return np.array(rows) / [1e6, 2e6, 3e6]


def start(*arguments, program=("-m", "lijax"), devices=1):
    settings = {
        "JAX_PLATFORMS": "cpu",
        "JAX_NUM_CPU_DEVICES": str(devices),
        "no_proxy": "127.0.0.1",
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, *program, *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | settings, **pipes)


def finish(*processes):
    try:
        return [(*p.communicate(timeout=240), p.returncode) for p in processes]
    finally:
        for process in processes:
            process.kill()


def pair(*arguments, second=("-m", "lijax")):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    job = (*arguments, "--coordinator", address, "--processes", 2, "--process-id")
    return finish(start(*job, 0), start(*job, 1, program=second))


def test_the_table_the_document_and_the_file_agree(command, tmp_path):
    result = lijax(*command, "--out", tmp_path / "pnl.csv")
    assert "54 of 54 scenarios" in result.stderr
    assert "negative is invalid: the spread of 2027-06-20 20-40% must be" in result.stdout
    found = document(*command)
    base = [trade["value"] for trade in found["trades"]]
    np.testing.assert_allclose(base, small.values(small.fit().model), atol=1e-6)
    bad, last = found["scenarios"][1], found["scenarios"][-1]
    assert (bad["status"], bad["pnl"], bad["trades"]) == ("invalid", None, None)
    assert last["trades"]["pnl"][0] == pytest.approx(1e4, abs=0.1)  # a point on a million, sold
    worst = min(row["pnl"] for row in found["scenarios"] if row["trades"])
    assert f"{worst:,.0f}" in result.stdout
    with (tmp_path / "pnl.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["scenario"], row["id"]) for row in rows[:5]] == [
        *(("'+wider", name) for name in ("", "'=equity", "007", "index")),
        ("negative", ""),
    ]
    assert [float(row["pnl"]) for row in rows[-4:]] == [last["pnl"], *last["trades"]["pnl"]]


@pytest.mark.slow
def test_devices_and_processes_agree(command):
    alone = document(*command)
    ((sharded, progress, status),) = finish(start(*command, "--json", devices=2))
    assert (status, "on 2 device" in progress) == (0, True), progress
    (shared, progress, status), (silence, _, other) = pair(*command, "--json")
    assert (status, other, silence, "on 2 device" in progress) == (0, 0, "", True), progress
    for found in map(json.loads, (sharded, shared)):
        np.testing.assert_allclose(values(found), values(alone), atol=1e-12, rtol=0)
        assert [row["status"] for row in found["scenarios"]].count("done") == 53


@pytest.mark.slow
def test_a_dead_process_ends_the_job_and_leaves_no_file(command, write, tmp_path):
    write("scenarios.csv", HEADER, *SCENARIOS[3:-1])
    before = set(tmp_path.iterdir())
    first, second = pair(*command, "--out", tmp_path / "pnl.csv", second=("-c", DYING))
    assert (first[0], first[2], second[2]) == ("", 1, 9)
    assert "error: the job failed" in first[1]
    assert set(tmp_path.iterdir()) == before


def test_with_no_scenario_valued_it_fails(command, write, tmp_path):
    write(
        "scenarios.csv",
        HEADER,
        *(f"a,{x}" for x in ("spreads,-500bp,", "upfronts,0,", "rates,0,", "intensity,0,")),
    )
    assert "no scenario" in lijax(*command, "--out", tmp_path / "pnl.csv", status=1).stderr
    assert not (tmp_path / "pnl.csv").exists()


def test_bad_arguments(command):
    assert_refused([*command, "--refit", "none"], "shifts quotes")
    assert_refused([*command, "--out", command[-1]], "an input file")
    assert_refused([*command, "--processes", 2], "--coordinator")
    job = [*command, "--processes", 2, "--process-id", 2, "--coordinator"]
    assert_refused([*job, "127.0.0.1"], "HOST:PORT")
    assert_refused([*job, "127.0.0.1:8476"], "below --processes")


def test_calibrate_fits_all_dates(write, tmp_path):
    days = ("2025-03-28", "2025-03-31", "2025-04-01")
    quotes = write("q.csv", small.HEADER, *(f"{d},X,{row}" for d in days for row in small.ROWS))
    pillars = (f"{day},{pillar}" for day in days[:2] for pillar in ("1,2", "3,3"))
    market = ("--names", 12, "--curve", write("curve.csv", "date,tenor,rate_pct", *pillars))
    command = ("calibrate", quotes, *market, "--all-dates")
    found = document(*command, "--out", tmp_path / "fits")
    assert [row["status"] for row in found["dates"]] == ["done", "done", "invalid"]
    assert found["dates"][1]["quotes"] == document(*command[:-1], "--date", days[1])["quotes"]
    assert sorted(str(lj.load(path).date) for path in (tmp_path / "fits").iterdir()) == [*days[:2]]
    assert "no rows dated 2025-04-01" in lijax(*command).stdout
    assert_refused([*command, "--date", days[0]], "not both")
    assert_refused([*command, "--out", quotes], "must be a folder")
