import jax
import numpy as np
import pytest

import lijax as lj
from lijax.numerics.internals import TUNED
from lijax.numerics.programs import Program, kept_in

pytestmark = pytest.mark.skipif(
    not TUNED, reason="programs are kept only on tested releases of JAX"
)
TRACES = []


def _loss(pool, power):
    TRACES.append(power)
    return {"loss": (1 - pool.recovery) ** power * pool.names}


class Outside(lj.Pool.__base__):
    recovery: float
    names: int


def run(folder, pool, power=1, edition="one"):
    """The result in a new store, as in a new process; and whether that had to trace."""
    from lijax.numerics.internals.store import Store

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
    from lijax.numerics.internals.store import Store

    with kept_in(Store(tmp_path, "")):
        slope = jax.grad(lambda x: Program(_loss, (1,))(lj.Pool(10, x), 1)["loss"])(np.float64(0.5))
    assert (slope, list(tmp_path.iterdir())) == (-10, [])
