"""What the tests of every format share."""

import pickle
import warnings

import numpy as np
import pytest

from mvalse_dist import MvalseWarning, read


@pytest.fixture(autouse=True)
def strict_and_apart(tmp_path, monkeypatch):
    """Each test has a folder of its own, and fails on a warning that it does not expect."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", MvalseWarning)
        yield


@pytest.fixture
def Y():
    """12 × 30, so that column 10 sorts wrongly as text and a transposition shows."""
    return np.random.default_rng(0).standard_normal((12, 60)).view(complex)


@pytest.fixture
def load():
    """Read all snapshots; check on the way that pieces which have travelled give the same."""

    def gather(sources):
        return np.hstack([block.values for source in sources for block in source.blocks()])

    def load(data, **options):
        source = read(data, **options)
        whole = gather([source])
        assert whole.shape == (source.n_sensors, source.n_snapshots)
        pieces = pickle.loads(pickle.dumps(source.split(3)))
        twice_split = [part for piece in pieces for part in piece.split(2)]
        np.testing.assert_allclose(gather(twice_split), whole, rtol=0, atol=1e-13)
        return whole

    return load
