"""The path without lijax's own primitive. `make test-portable` runs more tests on it."""

import re
import sys

import pytest

from lijax.numerics import primitive, transpose
from tests.support import ROOT


@pytest.fixture
def choose(monkeypatch):
    monkeypatch.delenv("LIJAX_PORTABLE", raising=False)
    return transpose.chosen.__wrapped__


def test_the_primitive_serves_this_release_unless_it_is_turned_off(choose, monkeypatch):
    assert choose() is primitive.linear_map
    monkeypatch.setenv("LIJAX_PORTABLE", "1")
    assert choose() is transpose._as_solve
    assert transpose._behaves(transpose._as_solve)


def test_a_primitive_that_gives_a_wrong_derivative_is_not_used(choose, monkeypatch):
    real = primitive.linear_map

    def doubled(apply, transposed, *rest):
        return real(apply, lambda *args: 2 * transposed(*args), *rest)

    monkeypatch.setattr(primitive, "linear_map", doubled)
    assert choose() is transpose._as_solve


def test_a_primitive_that_cannot_be_imported_is_not_used(choose, monkeypatch):
    monkeypatch.setitem(sys.modules, "lijax.numerics.primitive", None)
    assert choose() is transpose._as_solve


def test_only_one_module_leans_on_the_internals_of_jax():
    private = re.compile(r"jax\.(_src|extend|interpreters)|equinox\.internal")
    files = [path for path in (ROOT / "lijax").rglob("*.py") if private.search(path.read_text())]
    assert [path.name for path in files] == ["primitive.py"]
