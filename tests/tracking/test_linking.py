"""Lines become tracks, whatever fitted them."""

import numpy as np
import pytest

from mvalse_dist.tracking.linking import Lines, link

TIMES = np.arange(60)


def linked(*sources, std=0.01, hop=1.0, patience=5, skipped=()):
    """The set of tracks that each source's lines went to. A source is windows, places, power."""
    rows = np.vstack([np.c_[np.broadcast_arrays(*each, n)] for n, each in enumerate(sources)])
    windows, places, powers, owners = rows[np.lexsort((rows[:, 1], rows[:, 0]))].T
    places = (places + std * np.random.default_rng(0).normal(size=len(places)) + 8) % 16 - 8
    stds = np.full((len(places), 1), std)
    lines = Lines(windows.astype(int), places[:, None], stds, powers, 16, True, hop)
    tracks = link(lines, patience, skipped)
    return [set(tracks[owners == number].tolist()) for number in range(len(sources))]


def test_no_lines_make_no_tracks():
    assert linked((TIMES[:0], 0, 1)) == [set()]


@pytest.mark.parametrize("rate", [0.03, 0.1, 0.25])
@pytest.mark.parametrize("power", [1, 100])
def test_tracks_cross_while_they_are_fitted_as_one(rate, power):
    path = rate * (TIMES - 30)
    apart = np.abs(path) > 0.2
    merged = TIMES[~apart], path[~apart] * (1 - power) / (1 + power), 1 + power
    found = linked((TIMES[apart], path[apart], 1), (TIMES[apart], -path[apart], power), merged)
    assert found[:2] == [{0}, {1}]
    assert found[2] <= {0, 1}


@pytest.mark.parametrize(("silence", "tracks"), [(5, {0}), (6, {0, 1})])
def test_a_track_outlasts_only_so_much_silence(silence, tracks):
    heard = np.delete(TIMES, np.s_[20 : 20 + silence])
    assert linked((heard, 0.1 * heard, 1)) == [tracks]


def test_skipped_windows_are_no_silence():
    heard = np.delete(TIMES, np.s_[20:40])
    assert linked((heard, 0.05 * heard, 1), skipped=range(20, 40)) == [{0}]


def test_a_line_that_is_seldom_seen_is_one_track():
    assert linked((TIMES[::5], 2, 1)) == [{0}]


def test_a_source_that_begins_elsewhere_is_another():
    assert linked((TIMES[:30], 0, 1), (TIMES[32:], 3, 1)) == [{0}, {1}]


@pytest.mark.parametrize(
    "path",
    [
        0.3 * TIMES,  # round the circle
        1.5 * TIMES,
        0.2 * np.abs(TIMES - 30),
        2 * np.sin(TIMES / 3),
        np.random.default_rng(1).normal(size=60).cumsum() * 0.05,
    ],
)
def test_a_line_may_turn_or_wander_far_beyond_its_posterior(path):
    assert linked((TIMES, path, 1), std=1e-4) == [{0}]


def test_close_steady_lines_stay_apart():
    assert linked((TIMES, 0, 100), (TIMES, 0.3, 1)) == [{0}, {1}]


def test_a_moving_source_that_is_fitted_as_two_lines_is_one_track():
    assert linked((TIMES, 0.2 * TIMES - 0.06, 1), (TIMES, 0.2 * TIMES + 0.06, 1)) == [{0}, {0}]


@pytest.mark.parametrize(("place", "power", "track"), [(0.5, 1, 0), (0.5, 100, 1), (3, 1, 1)])
def test_one_line_is_kept_unless_it_is_in_the_beam_of_a_stronger(place, power, track):
    assert linked((TIMES, 0, 10), ([20], place, power)) == [{0}, {track}]
