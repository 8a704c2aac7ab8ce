import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

import treequant as tq
from problems import Newsvendor
from treequant_plugins import BootstrapModel, VARModel


def test_a_search_chooses_by_held_out_cost(rng):
    vendor, paths = Newsvendor(), rng.lognormal(size=(300, 3))
    grid = {"branching": [1, 20], "match_moments": [False, "marginals"]}
    estimator = tq.NestedDistanceTree(blocks=3, model="empirical", random_state=0)
    search = GridSearchCV(estimator, grid, scoring=vendor.problem.score, cv=2, error_score="raise")
    with pytest.warns(UserWarning, match="match_moments"):
        search.fit(paths)
    assert search.best_params_["branching"] == 20
    expected = -vendor.cost(paths[150:].mean(axis=0), paths[:150]).mean()
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


def test_a_backtest_through_a_pipeline(rng):
    vendor, history = Newsvendor(), rng.normal(size=(60, 1)).cumsum(axis=0)
    pipeline = make_pipeline(tq.Windows(2, step=2), tq.StagewiseKWTree(1, model="empirical"))
    scores = cross_val_score(pipeline, history, scoring=vendor.problem.score, cv=TimeSeriesSplit(2))
    first, second, third = history.reshape(3, 10, 2)
    orders = first.mean(axis=0), np.r_[first, second].mean(axis=0)
    expected = [-vendor.cost(x, paths).mean() for x, paths in zip(orders, (second, third))]
    np.testing.assert_allclose(scores, expected)


def test_a_backtest_of_a_model_that_goes_on_from_its_history(rng):
    vendor = Newsvendor()
    history = pd.DataFrame(
        {"load": rng.normal(size=60).cumsum()}, pd.date_range("2020", periods=60)
    )
    estimator = tq.StagewiseKWTree(1, model=VARModel(horizon=3))
    split = TimeSeriesSplit(2, test_size=3)
    scores = cross_val_score(estimator, history, scoring=vendor.problem.score, cv=split)
    for score, now in zip(scores, (54, 57), strict=True):
        order = VARModel(horizon=3).fit(history[:now]).process_.mean.ravel()
        assert -score == pytest.approx(
            vendor.cost(order, history.values[None, now : now + 3]).item()
        )
    with pytest.warns(UserWarning, match=r"test_size=3"):
        assert vendor.problem.score(estimator.fit(history[:54]), history[54:]) == scores[0]
    with pytest.raises(ValueError, match="does not begin with 3"):
        vendor.problem.score(estimator, history[54:56])


def test_every_later_row_counts_where_the_process_has_no_memory(rng):
    vendor, history = Newsvendor(), rng.normal(size=(40, 2))
    fitted = tq.StagewiseKWTree(1, model=BootstrapModel(horizon=1)).fit(history[:30])
    expected = vendor.cost(history[:30].mean(axis=0), history[30:]).mean()
    assert -vendor.problem.score(fitted, history[30:]) == pytest.approx(expected)


def test_scores_are_weighted_and_a_found_decision_is_not_solved_for_again(rng):
    vendor, paths, weights = Newsvendor(), rng.normal(size=(40, 2)), rng.random(40)
    fitted = clone(tq.ProblemDrivenTree(3, problem=vendor.problem, rounds=2)).fit(paths)
    score = vendor.problem.score(fitted, paths, sample_weight=weights)
    assert -score == pytest.approx(
        np.average(vendor.cost(fitted.decision_, paths), weights=weights)
    )
    other = Newsvendor(0.1)
    other.problem.score(fitted, paths)
    assert (len(vendor.sizes), len(other.sizes)) == (2, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((len, 3), "two functions"),
        ((len, len, 5), "such as 0.05"),
        ((len, len, 0), "such as 0.05"),
        ((len, len, None, 0.5), "needs a tail"),
        ((len, len, 0.1, 1.5), "from 0 to 1"),
    ],
)
def test_bad_problems(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tq.Problem(*arguments)
