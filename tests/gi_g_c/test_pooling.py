"""Sharing runs among draws, on made-up tallies whose truth is known."""

import numpy as np
import pytest

from queuezoo.metrics._gi_g_c.pooling import Pool, draws_to_run


def true_and_stated_errors(misfit, runs):
    """Each run has noise of variance 1, and 25 more that its luck explains."""
    rng = np.random.default_rng(1)
    features = rng.normal(size=(1000, 3))
    truth = (features @ [3, -1, 2])[:, None] + misfit * rng.normal(size=(1000, 40))
    simulated = draws_to_run(features, runs)
    luck = rng.normal(0, np.sqrt(2), (len(simulated), 2))
    tallies = (
        truth[simulated, None] + 5 * luck[..., None] + rng.normal(0, np.sqrt(2), (len(simulated), 2, 40))
    )
    pool = Pool(features, simulated, luck)
    error = np.sqrt(np.mean((pool.estimate(tallies).best - truth) ** 2))
    stated = np.sqrt(np.mean([pool.errors(tallies[..., column], rng) ** 2 for column in range(40)]))
    return error, stated


@pytest.mark.parametrize(
    ("misfit", "runs", "best_possible"),
    [(1.0, 1000, np.sqrt(0.5)), (30.0, 1000, 1.0), (2.0, 200, np.sqrt(3.4))],
)
def test_the_estimate_is_about_the_best_possible_and_knows_its_error(misfit, runs, best_possible):
    error, stated = true_and_stated_errors(misfit, runs)
    assert error == pytest.approx(best_possible, rel=0.05, abs=0.02)
    assert stated == pytest.approx(error, rel=0.05, abs=0.04)


def test_with_no_misfit_the_stated_error_errs_on_the_safe_side():
    """A misfit whose variance is within a standard error of 0, or 2 / sqrt(runs), cannot be ruled out."""
    error, stated = true_and_stated_errors(0.0, 1000)
    assert error == pytest.approx(np.sqrt(4 / 1000), rel=0.05, abs=0.02)
    assert 0 < stated**2 - error**2 < 2 / np.sqrt(1000)


def test_a_draw_unlike_the_rest_gets_a_run_of_its_own():
    features = np.random.default_rng(1).normal(size=(500, 2))
    features[251, 1] = 40
    assert 251 in draws_to_run(features, 80) and len(draws_to_run(features, 80)) < 90
