import gzip
import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import lijax as lj
from lijax.calibration.record import check_integrity
from lijax.io.saved import FORMAT
from lijax.registry import TYPES
from tests.models.catalogue import EVERY, MODELS, MORE, UNSAVED

KEPT = Path(__file__).parent / "saved"
# What a prior once saved, and now finds again from its times and maturities.
DERIVED = ("by_level", "by_shape", "trend", "exposure", "caps")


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


def without_types(value):
    if isinstance(value, dict):
        return {
            key: without_types(x)
            for key, x in value.items()
            if key not in ("type", "format", "checksum") and x is not None
        }
    return [without_types(item) for item in value] if isinstance(value, list) else value


def numbers(value):
    if isinstance(value, dict):
        return numbers([x for key, x in value.items() if key not in DERIVED])
    if isinstance(value, list):
        return set().union(*map(numbers, value))
    return {value} if isinstance(value, float) else set()


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_each_type_as_each_format_wrote_it_opens_whole(version, tmp_path):
    kept = (KEPT / f"format-{version}-every-type.jsonl.gz").read_bytes()
    written = ""
    for line in gzip.decompress(kept).splitlines():
        (tmp_path / "old.json").write_bytes(line)
        lj.save(fit := lj.load(tmp_path / "old.json"), tmp_path / "new.json")
        written += (text := (tmp_path / "new.json").read_text())
        old, new = json.loads(line), json.loads(text)
        if version == FORMAT:
            assert new == old
            continue
        # A search became a record, which must lose no number and still lead to the model.
        search, record = [old.pop("chart"), old.pop("point")], new.pop("calibration")
        assert numbers(search) <= numbers([record, new["model"]])
        assert without_types(new) == without_types(old)
        if record is not None:
            check_integrity(fit, trusts_errors=False)
    built_in = [tag for tag, kind in TYPES.items() if kind.__module__.startswith("lijax.")]
    assert version < FORMAT or [tag for tag in built_in if f'"type": "{tag}"' not in written] == []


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
        (lambda d: d.update(format=99), f"format 99, but this lijax reads up to {FORMAT}"),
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
