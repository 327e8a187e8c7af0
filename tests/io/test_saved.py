import gzip
import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import lijax as lj
from lijax.io.saved import _TYPES
from tests.models.catalogue import EVERY, MODELS, MORE, UNSAVED

KEPT = Path(__file__).parent / "saved"


def fit_of(model):
    tranche = lj.Tranche(0.0, 0.1, lj.Schedule.dated("2026-02-10", "1Y"), 0.01)
    quotes = lj.Quotes([lj.Quote(tranche, 0.1, "upfront", 0.09, 0.11)], "Made up")
    return lj.Fit(
        model, quotes, lj.DiscountCurve([1.0, 2.0], [0.01, 0.02]), np.zeros(1), True, True
    )


@pytest.mark.parametrize("name", [name for name in EVERY if name not in ("smooth", *UNSAVED)])
def test_every_model_comes_back_exactly(name, tmp_path):
    fit = fit_of(EVERY[name]())
    lj.save(fit, tmp_path / "model.json")
    loaded = lj.load(tmp_path / "model.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(fit)
    for ours, theirs in zip(jax.tree.leaves(loaded), jax.tree.leaves(fit), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("path", sorted(KEPT.glob("*.json")), ids=lambda path: path.stem)
def test_a_file_of_each_format_still_opens_and_reprices_its_quotes(path):
    fit = lj.load(path)
    value = lj.price(fit.model, fit.quotes.tranches, fit.curve)
    model = np.where([q.unit == "spread" for q in fit.quotes], value.par_spread, value.upfront)
    np.testing.assert_allclose(model - fit.errors, [q.value for q in fit.quotes], atol=1e-9)


def test_each_type_as_format_1_wrote_it_opens_whole(tmp_path):
    kept = gzip.decompress((KEPT / "format-1-every-type.jsonl.gz").read_bytes()).splitlines()
    for line in kept:
        (tmp_path / "old.json").write_bytes(line)
        lj.save(lj.load(tmp_path / "old.json"), tmp_path / "new.json")
        assert json.loads((tmp_path / "new.json").read_text()) == json.loads(line)
    assert [name for name in _TYPES if f'"type": "{name}"'.encode() not in b"".join(kept)] == []


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "model.json"
    path.write_text("old")
    with pytest.raises(lj.InputError, match="SmoothIntensity cannot be saved"):
        lj.save(fit_of(MODELS["smooth"]()), path)
    broken = eqx.tree_at(lambda fit: fit.errors, fit_of(MORE["poisson"]()), np.array([np.nan]))
    with pytest.raises(lj.InputError, match="not finite"):
        lj.save(broken, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model.json", "old")]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.update(format=2), "format 2, but this lijax reads up to 1"),
        (lambda d: d.pop("format"), "no format number"),
        (lambda d: d.pop("curve"), "lacks 'curve'"),
        (lambda d: d.update(curve=d["model"]), "curve is of the wrong type"),
        (lambda d: d["model"].update(type="os.system"), "unknown type 'os.system'"),
        (lambda d: d["model"].update(rate=-1), "model: rate must be zero or more"),
        (lambda d: d["model"].update(rate="x"), "model.rate must be numeric"),
        (lambda d: d["model"].update(rate=None), "rate must be"),
        (lambda d: d["model"]["pool"].update(names="125"), "model.pool: names"),
        (lambda d: d["quotes"].update(rows=3), "quotes"),
    ],
)
def test_damage_is_named(damage, cause, tmp_path):
    path = tmp_path / "model.json"
    lj.save(fit_of(MORE["poisson"]()), path)
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(lj.InputError, match=cause):
        lj.load(path)


@pytest.mark.parametrize("content", [b"", b'{"format": 1, "mo', b"\x80\x04pickle", b"[" * 10**5])
def test_other_files_are_refused(content, tmp_path):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(lj.InputError, match="not a saved model"):
        lj.load(tmp_path / "model.json")
