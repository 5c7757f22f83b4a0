"""What release 50bca83 wrote must open whole, and give what that release made of it.

`expected.npz` holds the data of each result, and the weights, the reconstruction and 16 points of
the plot's two curves as 50bca83 gave them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from mvalse_dist import Covariance, Result, covariance, fit_sequential, read
from mvalse_dist.sums import checkpoints

STORED = Path(__file__).parent / "formats" / "50bca83"
EXPECTED = dict(np.load(STORED / "expected.npz"))
USES = {
    "envelopes": ["envelopes", "widths"],  # a record with a decay and a sweep
    "floor": ["tapered", "floor", "spectrum"],  # a real record on a steep floor
    "beams": ["beams", "gains", "bad_sensors", "spacing"],  # a dead channel, and unequal noise
    "pooled": ["pooled", "pooled_snapshots", "absences"],  # the third group of a sequence
}


@pytest.mark.parametrize("name", USES)
def test_a_result_keeps_every_field(name, tmp_path):
    saved, result = (
        json.loads((STORED / f"{name}.json").read_text()),
        Result.load(STORED / f"{name}.json"),
    )
    assert all(np.any(getattr(result, field)) for field in USES[name])
    loaded = result.to_dict()
    assert_allclose(loaded["std"], saved.pop("std"))
    assert [key for key in saved if key != "version" and loaded[key] != saved[key]] == []
    result.save(tmp_path / "again.json")
    assert Result.load(tmp_path / "again.json") == result


@pytest.mark.parametrize("name", USES)
def test_a_result_gives_the_same_weights_signal_and_plot(name):
    result, data = Result.load(STORED / f"{name}.json"), EXPECTED[f"{name}.data"]
    assert_allclose(result.weights(data), EXPECTED[f"{name}.weights"], atol=1e-9)
    assert_allclose(result.reconstruct(data), EXPECTED[f"{name}.reconstruct"], atol=1e-9)
    curves = result.plot(Figure().subplots()).lines[:2]
    # 50bca83 drew radians where the spacing was not given, and counted dead sensors in its scale.
    in_radians = result.spacing is None and result.sample_rate is None
    dead = 10 * np.log10(result.n_sensors / result.working.sum())
    for curve, points, power in zip(curves, EXPECTED[f"{name}.plot"], (2, 1), strict=True):
        places, levels = curve.get_data()
        places = np.pi * np.sin(np.radians(places)) if in_radians else places
        assert_allclose(
            np.interp(points[:, 0], places, levels), points[:, 1] + power * dead, atol=0.01
        )
    assert result.table()


def test_a_sequence_goes_on_with_its_pool():
    rng = np.random.default_rng(0)
    weights, noise = (rng.standard_normal((rows, 10, 2)) @ [1, 1j] for rows in (2, 8))
    group = np.exp(1j * np.outer(range(8), [-1, 0.5])) @ weights + noise
    (result,) = fit_sequential([group], resume=STORED / "pooled.json")
    assert_allclose(result.frequencies, [-1, 0.5], atol=0.05)
    assert result.pooled_snapshots == pytest.approx(100, rel=0.01)


def test_a_checkpoint_still_saves_the_reading(tmp_path, monkeypatch):
    Y = EXPECTED["checkpoint.data"]
    folder = shutil.copytree(STORED / "checkpoint", tmp_path / "checkpoint")
    monkeypatch.setattr(checkpoints, "read_shard", lambda *_: pytest.fail("it was read again"))
    kept = covariance(Y, checkpoint=folder)
    assert kept.n_snapshots == 40
    assert_allclose(kept.matrix, Y @ Y.conj().T / 40, atol=1e-5)


def test_a_store_of_several_files():
    blocks = read(STORED / "folder").blocks()
    assert_array_equal(np.hstack([block.values for block in blocks]), EXPECTED["checkpoint.data"])


def test_a_store_and_a_covariance_with_positions():
    positions = np.delete(np.arange(24), [7, 8])
    store, kept = read(STORED / "positions.parquet"), Covariance.load(STORED / "positions.cov")
    for each in store, kept:
        assert (each.n_snapshots, each.sample_rate, each.temporal) == (1, 400, True)
        assert_array_equal(each.positions, positions)
    assert_allclose(next(store.blocks()).values[:, 0], np.cos(positions))
    assert_allclose(kept.matrix, np.outer(np.cos(positions), np.cos(positions)))
