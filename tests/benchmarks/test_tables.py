"""The one run of benchmarks judges fairly, and has a place in the docs for each table."""

import numpy as np
import pytest

from benchmarks import arrays, mixed, records, spectra
from benchmarks.__main__ import PAGES, PLACE, ROOT, filled, tables
from benchmarks.tables import generators


def test_each_table_has_one_place_in_the_docs():
    places = [m[2] for page in PAGES for m in PLACE.finditer((ROOT / page).read_text("utf-8"))]
    assert sorted(places) == sorted(["origin", *tables(1, ROOT)])


def test_no_figure_of_an_earlier_run_stays():
    page = "<!-- measured: a -->\nold\n<!-- end -->\nkept\n<!-- measured: b -->\nold\n<!-- end -->"
    text = filled(page, {"a": "new\n"})
    assert "old" not in text and all(word in text for word in ("new", "kept", "Not measured"))


@pytest.mark.parametrize(
    ("estimates", "found", "false"),
    [([1.05, -3.13], 2, False), ([1.0], 1, False), ([1.0, 1.01], 1, True), ([1.2, 3.1], 1, True)],
)
def test_each_line_needs_an_estimate_of_its_own(estimates, found, false):
    trial = mixed.Trial(None, np.array([1.0, 3.1]), np.full(2, 0.1), frozenset())
    outcome = mixed.judge(lambda data: mixed.Found(np.array(estimates)), trial)
    assert (sum(outcome.found), outcome.false) == (found, false)


@pytest.mark.parametrize("module", [arrays, records])
def test_scenes_can_be_drawn(module):
    for trial in map(module.draw, generators("test", 60)):
        assert np.isfinite(trial.data[0]).all()


@pytest.mark.parametrize("jitter", [0, 0.4])
def test_the_rivals_find_a_plain_tone(jitter):
    rng = np.random.default_rng(0)
    times = np.arange(512) + jitter * rng.random(512)
    data = np.cos(0.9 * times) + 0.3 * rng.standard_normal(512)
    assert spectra.prewhiten(data, times, 5) == pytest.approx([0.9], abs=2e-3)
    assert records.peaks((data, times), 1, 15).frequencies == pytest.approx([0.9], abs=2e-3)
