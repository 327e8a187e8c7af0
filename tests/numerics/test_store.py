import subprocess
import sys

import jax
import numpy as np

import lijax as lj
from lijax.numerics import linalg
from lijax.numerics.derivatives import FORWARD_ONLY
from lijax.numerics.ode import chosen_method, solving_by
from lijax.numerics.programs import Program, kept_in
from lijax.numerics.store import Store
from tests.support import ROOT

TRACES = []


def _loss(pool, power):
    TRACES.append(power)
    return {"loss": (1 - pool.recovery) ** power * pool.names}


class Outside(lj.Pool.__base__):
    recovery: float
    names: int


def run(folder, pool, power=1, edition="one"):
    """The result in a new store, as in a new process; and whether that had to trace."""
    TRACES.clear()
    with kept_in(Store(folder, edition)):
        return float(Program(_loss, static=(1,))(pool, power)["loss"]), bool(TRACES)


def test_a_program_is_reused_only_for_the_same_code_and_static_values(tmp_path):
    assert run(tmp_path, lj.Pool(10, 0.5)) == (5, True)
    assert run(tmp_path, lj.Pool(10, 0.25)) == (7.5, False)
    assert run(tmp_path, lj.Pool(20, 0.5)) == (10, True)
    assert run(tmp_path, lj.Pool(10, 0.5), 2) == (2.5, True)
    assert run(tmp_path, lj.Pool(10, 0.5), edition="two") == (5, True)
    assert [run(tmp_path, Outside(0.5, 4)) for _ in range(2)] == [(2, True)] * 2


def test_a_damaged_or_misplaced_program_is_compiled_again(tmp_path):
    run(tmp_path, lj.Pool(10, 0.5))
    (first,) = tmp_path.iterdir()
    run(tmp_path, lj.Pool(20, 0.5))
    (other,), content = set(tmp_path.iterdir()) - {first}, first.read_bytes()
    for damaged in (b"", content[:-9], content[:99] + b"x" + content[100:], other.read_bytes()):
        first.write_bytes(damaged)
        assert [run(tmp_path, lj.Pool(10, 0.5)) for _ in range(2)] == [(5, True), (5, False)]


def test_transformations_pass_through(tmp_path):
    with kept_in(Store(tmp_path, "")):
        slope = jax.grad(lambda x: Program(_loss, (1,))(lj.Pool(10, x), 1)["loss"])(np.float64(0.5))
    assert (slope, list(tmp_path.iterdir())) == (-10, [])


def _settings(x):
    return x + (chosen_method() is not None) + 2 * FORWARD_ONLY.value


def test_a_setting_is_never_served_the_code_of_another(tmp_path):
    program = Program(_settings)
    with kept_in(Store(tmp_path, "")):
        assert program(0.0) == 0
        with solving_by(lj.ODE()):
            assert program(0.0) == 1
        with FORWARD_ONLY(True):
            assert program(0.0) == 2


def test_an_option_that_xla_lacks_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("lijax.numerics.store._QUICK_TO_COMPILE", {"xla_cpu_unheard_of": True})
    assert run(tmp_path, lj.Pool(10, 0.5)) == (5, True)


def solve(matrix, vector):
    print("traced")
    return linalg.solve(matrix, vector)


def test_a_new_process_can_run_a_kept_program_that_calls_lapack(tmp_path):
    code = f"""
import pathlib, jax, numpy as np
jax.config.update("jax_enable_x64", True)
from tests.numerics.test_store import Program, Store, kept_in, solve
with kept_in(Store(pathlib.Path({str(tmp_path)!r}), "")):
    print(Program(solve)(2 * np.eye(2), np.ones(2)))
"""
    command = (sys.executable, "-c", code)
    printed = [subprocess.check_output(command, cwd=ROOT, text=True) for _ in range(2)]
    assert printed == ["traced\n[0.5 0.5]\n", "[0.5 0.5]\n"]
