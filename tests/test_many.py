"""`fit_many`."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import scene
from mvalse_dist import (
    ConvergenceWarning,
    InputError,
    MvalseWarning,
    covariance,
    fit,
    fit_many,
    many,
)

LINES = np.linspace(-3, 3, 9)
CUBE = np.array([scene([f], 5, 8).snapshots(np.random.default_rng(0), 30) for f in LINES])


@pytest.fixture(params=["here", "in processes"])
def anywhere(request, monkeypatch):
    if request.param == "here":
        monkeypatch.setattr(many, "usable_cores", lambda: 1)
        return
    monkeypatch.setattr(many, "usable_cores", lambda: 2)
    monkeypatch.setattr(many, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(many, "_START_SECONDS", 0)


@pytest.fixture(scope="module", autouse=True)
def no_process_is_left():
    yield
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown()


def test_each_problem_has_the_result_of_its_own_fit(anywhere, tmp_path, monkeypatch):
    for found, problem in zip(fit_many(CUBE, order=1), CUBE, strict=True):
        assert_allclose(found.frequencies, fit(problem, order=1).frequencies, atol=1e-9)
        assert not found.frequencies.flags.writeable
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", CUBE[3])
    mixed = fit_many([CUBE[0, :5], CUBE[1], covariance(CUBE[2]), "a.npy"])
    assert_allclose(np.hstack([r.frequencies for r in mixed]), LINES[:4], atol=0.1)
    assert fit_many([]) == []


def test_a_generator_may_refill_one_buffer(anywhere, tmp_path):
    def problems(buffer):
        for problem in CUBE:
            buffer[...] = problem
            yield buffer

    for buffer in CUBE[0].copy(), np.memmap(tmp_path / "a", complex, "w+", shape=CUBE[0].shape):
        results = fit_many(problems(buffer))
        assert_allclose(np.hstack([result.frequencies for result in results]), LINES, atol=0.05)


def test_warnings_and_bad_problems_are_named(anywhere):
    with pytest.warns(ConvergenceWarning, match="problems 0, 1, .* 7 and 1 more: the fit") as said:
        fit_many(CUBE, refine=False, max_iter=1)
    assert len(said) == 1
    with pytest.raises(FileNotFoundError, match=r"problem 4: .*none\.npy"):
        fit_many([*CUBE[:4], "none.npy"])
    with pytest.raises(InputError, match=r"problem 6: .*NaN"):
        fit_many(np.where(LINES[:, None, None] > 1, np.nan, CUBE))


def test_one_problem_is_not_taken_for_many():
    for single in CUBE[0], os.curdir, covariance(CUBE[0]), 3:
        with pytest.raises(InputError, match="use fit"):
            fit_many(single)
    with pytest.raises(TypeError, match="oder"):
        fit_many(CUBE, oder=1)


def test_silent_and_damaged_problems_can_be_skipped():
    cube = CUBE[:4].copy()
    cube[1], cube[2, 0, 0] = 0, np.nan
    with pytest.warns(MvalseWarning) as heard:
        results = fit_many(cube, on_error="skip")
    assert results == [fit(cube[0]), None, None, fit(cube[3])]
    assert [str(each.message)[:18] for each in heard] == [
        "problem 1: skipped",
        "problem 2: skipped",
    ]
    with pytest.raises(InputError, match="order=99"):
        fit_many(cube, on_error="skip", order=99)
    with pytest.raises(InputError, match="on_error"):
        fit_many(cube, on_error="ignore")
