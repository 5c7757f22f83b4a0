"""Data, faults and checks that the tests of actors share."""

import gc
import os
import signal
import sys
import time

import numpy as np
import ray

from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.base import Source

# Actors cannot import this module, so its code travels with each call.
ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])


def snapshots(n_snapshots=600, n_sensors=12):
    """Three lines in noise."""
    rng = np.random.default_rng(5)
    steering = np.exp(1j * np.outer(np.arange(n_sensors), [-2.0, 0.4, 1.3]))
    weights, noise = (rng.normal(size=(rows, n_snapshots, 2)) @ [1, 1j] for rows in (3, n_sensors))
    return steering @ weights + 0.3 * noise


def assert_same_fit(result, expected, tolerance=1e-8):
    assert result.order == expected.order > 0
    assert result.n_snapshots == expected.n_snapshots
    np.testing.assert_allclose(result.frequencies, expected.frequencies, rtol=0, atol=tolerance)
    np.testing.assert_allclose(result.noise_variance, expected.noise_variance, rtol=1e-6)


def eventually(condition, seconds=60):
    """Whether `condition` comes true. The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def leftovers():
    """The actors, reservations and objects that the connected Ray still has."""
    gc.collect()  # a caught error's traceback refers to the calls that were in flight
    actors = ray._private.state.actors().values()
    groups = ray.util.placement_group_table().values()
    objects = ray._private.worker.global_worker.core_worker.get_all_reference_counts()
    return [
        *(actor for actor in actors if actor["State"] != "DEAD"),
        *(group for group in groups if group["state"] != "REMOVED"),
        *objects,
    ]


class Watched(Source):
    """An array that logs each pass in `folder`, as the first snapshot of the piece.

    The process that reads the last piece is killed halfway, the first `deaths` times.
    """

    def __init__(self, values, folder, deaths=0, first=0):
        self.values, self.first, self.label = values, first, "the watched array"
        self.n_sensors, self.n_snapshots = values.shape
        self.log, self.deaths = folder / "passes", deaths

    def passes(self):
        return sorted(map(int, self.log.read_text().split()))

    def split(self, parts):
        plain = ArraySource(self.values, first=self.first).split(parts)
        return [
            Watched(p.values, self.log.parent, self.deaths if p is plain[-1] else 0, p.first)
            for p in plain
        ]

    def blocks(self):
        with self.log.open("a") as log:
            log.write(f"{self.first}\n")
        for half in ArraySource(self.values, self.label, self.first).split(2):
            yield from half.blocks()
            if self.passes().count(self.first) <= self.deaths:
                os.kill(os.getpid(), signal.SIGKILL)
