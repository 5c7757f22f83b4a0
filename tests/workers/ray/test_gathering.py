"""Checkpoints, robust passes and many problems give on Ray what they give in this process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian, scene
from mvalse_dist import InputError, covariance, fit_many, write_parquet

pytestmark = pytest.mark.usefixtures("users_ray")


def test_checkpoints_and_robust_passes(tmp_path):
    rng = np.random.default_rng(0)
    data = np.repeat(scene(sensors=10).snapshots(rng, 1000), 4, axis=1)
    data[:, 3001] += 300 * gaussian(rng, 10)
    write_parquet(data, tmp_path / "store", files=3)
    kept = covariance(tmp_path / "store", workers=2, checkpoint=tmp_path / "kept")
    assert_allclose(kept.matrix, covariance(data).matrix, atol=1e-10)
    assert kept.shard.glitches().tolist() == [3001]
    there, here = (covariance(data, robust=True, workers=workers) for workers in (2, 0))
    assert_allclose(there.matrix, here.matrix, atol=1e-3)
    assert_allclose(there.shard.worth, here.shard.worth, rtol=1e-2)


def test_many_problems():
    rng, lines = np.random.default_rng(1), np.linspace(-3, 3, 12)
    cube = np.array([scene([line], 5, 8).snapshots(rng, 30) for line in lines])
    results = fit_many(cube, workers=2, order=1)
    assert_allclose(np.hstack([result.frequencies for result in results]), lines, atol=0.05)
    cube[7, 0, 0] = np.nan
    with pytest.raises(InputError, match=r"problem 7: .*NaN"):
        fit_many(cube, workers=2)


def test_paths_of_many_problems_are_those_of_the_caller(tmp_path, monkeypatch):
    for line in -1, 2:
        (folder := tmp_path / f"day[{line}]").mkdir()
        monkeypatch.chdir(folder)
        np.save("a.npy", scene([line], 10, 8).snapshots(np.random.default_rng(0), 50))
        results = fit_many(["a.npy", ["*.npy"]], workers=1, order=1, checkpoint="kept")
        assert_allclose([result.frequencies[0] for result in results], line, atol=0.05)
        assert len(list((folder / "kept").iterdir())) == 1
