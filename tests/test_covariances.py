"""`covariance` and `Covariance`: adding, saving, and fitting without the snapshots."""

import json
from contextlib import suppress
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import THREE_LINES, scene
from mvalse_dist import (
    Covariance,
    InputError,
    MvalseWarning,
    covariance,
    fit,
    fit_covariance,
    read,
    write_parquet,
)
from mvalse_dist.disk.storage import locate
from mvalse_dist.workers import stored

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


def test_what_files_may_not_mix_their_covariances_may_not(tmp_path):
    with pytest.raises(InputError, match="real and the other complex"):
        covariance(Y) + covariance(Y.real)
    with pytest.warns(MvalseWarning, match="real and the other complex"):
        assert (Covariance(np.eye(12), 1) + covariance(Y)).n_snapshots == 601
    assert not (covariance(0 * Y) + covariance(Y)).notes
    for centre in 1e8, 2e8:
        covariance(read(Y).replace(centre=centre)).save(tmp_path / f"{centre}.cov")
    with pytest.warns(MvalseWarning, match="retuned .* 100,000,000 to 200,000,000 Hz"):
        assert "retuned" in covariance(tmp_path).notes[0]


def test_the_unit_and_the_error_of_the_rate_are_kept(tmp_path):
    source = read(Y, sample_rate=2).replace(time_unit="day", rate_error=0.01)
    (covariance(read(Y, sample_rate=2)) + covariance(source)).save(tmp_path / "a.cov")
    result = fit(tmp_path / "a.cov")
    assert (result.time_unit, result.rate_error) == ("day", 0.01)


def test_no_damage_passes_or_raises_another_error(tmp_path):
    kept = covariance(read(Y[:2, :6], sample_rate=8))
    kept.save(tmp_path / "a.cov")
    content = (tmp_path / "a.cov").read_bytes()
    whole = stored.encode(stored.decode(content, "")[0], {})
    for place in range(content.index(b"PK\1\2"), len(content)):  # what no checksum covers
        damaged = content[:place] + bytes([content[place] ^ 8]) + content[place + 1 :]  # 8: deflate
        with suppress(InputError):
            assert stored.encode(stored.decode(damaged, "")[0], {}) == whole
    entry = content.rindex(b"PK\1\2", 0, content.rindex(b"batches.counts") - 46)
    with pytest.raises(InputError, match="damaged"):  # a comment that swallows the survey
        stored.decode(content[: entry + 33] + b"\x10" + content[entry + 34 :], "")


@pytest.mark.parametrize("remote", [False, True])
def test_a_folder_or_a_glob_of_them_is_added(tmp_path, s3, remote):
    def at(name):
        return s3(f"{tmp_path.name}/{name}") if remote else str(tmp_path / name)

    (tmp_path / "days").mkdir()
    for day, part in enumerate(np.split(Y, [100, 250], axis=1)):
        covariance(part).save(at(f"days/{day}.cov"))
    for data in at("days"), at("days/*.cov"), [at("days/[01].cov"), at("days/2.cov")]:
        assert_allclose(covariance(data).matrix, R, atol=1e-12)
    with pytest.raises(InputError, match="twice"):
        covariance([at("days"), at("days/1.cov")])
    locate(at("days/0.cov")).write(b"damaged", overwrite=True)
    for data in at("days"), at("days/*.cov"):
        with pytest.raises(InputError, match=r"0\.cov is not a saved"):
            covariance(data)
    write_parquet(Y[:, :50], at("days/a.parquet"))
    assert covariance(at("days")).n_snapshots == 50
