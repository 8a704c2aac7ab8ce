"""Which paths are held out."""

import numpy as np
import pandas as pd
import pytest

import treequant as tq
from treequant.problem._held_out import aligned, aligner_for
from treequant_plugins import BootstrapModel

DAYS = pd.date_range("2021-01-04", periods=60)


def test_both_functions_of_a_problem_must_be_given():
    with pytest.raises(TypeError, match="Give two functions"):
        tq.MultistageProblem(print, None)


def test_dated_rows_are_a_history_only_for_a_dated_tree():
    dated = tq.make_fan(pd.DataFrame(np.eye(2), columns=DAYS[:2]))
    series = pd.Series([1.0, 2.0], DAYS[:2])
    assert aligner_for(dated).is_history(series)
    assert not aligner_for(tq.make_fan(np.eye(2))).is_history(series)
    assert not aligner_for(dated).is_history(series.reset_index(drop=True))


def weekly_tree(history):
    model = BootstrapModel(3, season=7)
    return tq.NestedDistanceTree(1, model=model, n_samples=16, random_state=0).fit(history)


def test_one_column_goes_on_from_a_fitted_history(rng):
    fitted = weekly_tree(rng.normal(size=(28, 1)))
    assert aligner_for(fitted).is_history(np.ones((9, 1))) and not aligner_for(fitted).is_history(
        np.ones((9, 3))
    )


@pytest.mark.parametrize(("first", "stop", "starts"), [(28, 50, [28, 35, 42]), (33, 38, [35])])
def test_held_out_horizons_fall_on_the_stages_weekdays(first, stop, starts, rng):
    fitted = weekly_tree(pd.Series(rng.normal(size=28), DAYS[:28]))
    held_out = pd.Series(np.arange(60.0), DAYS)[first:stop]
    paths = aligned(fitted, held_out)[1].values[..., 0]
    assert paths.tolist() == [[x, x + 1, x + 2] for x in starts]


def test_held_out_rows_inside_the_horizon_are_judged_on_their_stages(rng):
    fitted = weekly_tree(pd.Series(rng.normal(size=28), DAYS[:28]))
    judged, paths = aligned(fitted, pd.Series([5.0, 6.0], DAYS[29:31]))
    assert paths.values.ravel().tolist() == [5, 6] and judged["stage"].max() == 2


def test_held_out_days_keep_to_the_wall_clock_after_it_has_changed(rng):
    hours = pd.date_range("2021-03-01", periods=24 * 33, freq="h", tz="Europe/Berlin")
    model = BootstrapModel(2, season=24)
    fitted = tq.NestedDistanceTree(1, model=model, n_samples=16, random_state=0)
    fitted.fit(pd.Series(rng.normal(size=240), hours[:240]))
    held_out = pd.Series(hours.hour.astype(float), hours)["2021-03-30 05:00":]
    assert aligned(fitted, held_out)[1].values[..., 0].tolist() == [[0, 1]] * 3


def test_a_tree_is_scored_on_the_history_that_follows(rng):
    history = pd.Series(rng.normal(size=60), DAYS)
    fitted = weekly_tree(history[:28])
    assert fitted.score(history[28:31]) == pytest.approx(fitted.score(history.values[None, 28:31]))
