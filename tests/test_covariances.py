"""`covariance` and `Covariance`: adding, saving, and fitting without the snapshots."""

import json
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import THREE_LINES, scene
from mvalse_dist import Covariance, InputError, covariance, fit, fit_covariance, read

Y = scene(sensors=12).snapshots(np.random.default_rng(0), 600)
R = Y @ Y.conj().T / 600


@pytest.mark.parametrize("data", [Y, Y[:, :5], Y.real], ids=["many", "few", "real"])
def test_a_covariance_gives_the_fit_of_its_snapshots(data):
    kept = covariance(read(data, sample_rate=50))
    assert (kept.n_sensors, kept.n_snapshots) == data.shape
    assert_allclose(kept.matrix, data @ data.conj().T / data.shape[1], atol=1e-12)
    assert kept.matrix.dtype == data.dtype
    assert fit(kept) == fit(read(data, sample_rate=50))


def test_one_can_be_made_from_a_matrix():
    assert_allclose(Covariance(R, 600).matrix, R, atol=1e-12)
    assert fit(Covariance(R, 600), order=2) == fit_covariance(R, 600, order=2)
    with pytest.raises(InputError, match="Hermitian"):
        Covariance(Y[:, :12], 600)
    with pytest.raises(AttributeError):
        Covariance(R, 600).sample_rate = 1


def test_sums_weigh_each_part_by_its_snapshots():
    parts = [covariance(part) for part in np.split(Y, [1, 6, 100], axis=1)]
    given = Covariance(parts[3].matrix, 500)
    for total in sum(parts), parts[3] + parts[0] + (parts[2] + parts[1]), sum(parts[:3]) + given:
        assert total.n_snapshots == 600
        assert_allclose(total.matrix, R, atol=1e-12)
    assert_allclose(fit(parts).frequencies, fit(Y).frequencies, atol=1e-7)


def test_unlike_covariances_are_not_added():
    with pytest.raises(InputError, match="12 and 8 sensors"):
        covariance(Y) + covariance(Y[:8])
    with pytest.raises(InputError, match=r"sample_rate: 1\.0 and 2\.0"):
        covariance(read(Y, sample_rate=1)) + covariance(read(Y, sample_rate=2))
    with pytest.raises(TypeError):
        covariance(Y) + 1
    with pytest.raises(InputError, match="mixes"):
        fit([covariance(Y), Y])
    with pytest.raises(InputError, match=r"robust .* needs the snapshots"):
        fit(covariance(Y), robust=True)


@pytest.mark.parametrize("name", ["sums.cov", "sums.npz"])
def test_a_saved_one_comes_back_exactly_and_is_never_read_as_snapshots(tmp_path, name):
    path = tmp_path / name
    for kept in Covariance(R, 1e12), covariance(Y[:, :3].real), covariance(read(Y, sample_rate=8)):
        kept.save(path, overwrite=True)
        assert Covariance.load(path) == kept != covariance(Y)
    assert fit(path) == fit(kept)
    with pytest.raises(InputError, match="exists"):
        kept.save(path)
    with pytest.raises(InputError, match="twice"):
        fit([path, str(path)])
    with pytest.raises(InputError):
        read(path)


def test_damaged_newer_and_foreign_files_are_named(tmp_path):
    path = tmp_path / "sums.cov"
    covariance(Y).save(path)
    content = path.read_bytes()
    flipped = content[:1500] + bytes([content[1500] ^ 1]) + content[1501:]
    for bad, message in (flipped, "damaged"), (content[:-50], "damaged"), (b"{}", "not a saved"):
        path.write_bytes(bad)
        with pytest.raises(InputError, match=f"sums.cov is {message}"):
            Covariance.load(path)
    with ZipFile(path, "w") as archive:
        archive.writestr("mvalse_dist.covariance", json.dumps({"version": 2}))
    with pytest.raises(InputError, match="upgrade"):
        fit(path)


def test_version_1_opens_whole():
    """It is of `THREE_LINES` on 8 sensors, each snapshot four times, with a glitch at 77."""
    kept = Covariance.load(Path(__file__).parent / "formats" / "v1" / "covariance.cov")
    assert (kept.n_sensors, kept.n_snapshots, kept.sample_rate) == (8, 4000, 1000)
    assert kept.shard.glitches().tolist() == [77]
    assert_allclose(kept.shard.mean, 0, atol=0.3)
    assert_allclose([kept.shard.worth, (kept + kept).shard.worth / 2], 1000, rtol=0.5)
    with pytest.warns(UserWarning):
        assert_allclose(fit(kept, order=3).frequencies, THREE_LINES, atol=0.03)
