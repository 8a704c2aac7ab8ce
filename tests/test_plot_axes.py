"""Where the ticks and the lines of a picture go."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import treequant as tq
from cases import walk_tree
from treequant.plot._axes import _round_times
from treequant.plot._trees import _of_a_few_scenarios
from treequant.series.time._times import Times
from treequant.tree._dataset import from_dataset


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    plt.close(figure)


@pytest.mark.parametrize(
    ("start", "count", "step", "least", "form", "ticks"),
    [
        ("2021-01-01 01:30", 36, "30min", 7, "%H:%M", ["06:00", "12:00", "18:00"]),
        ("2021-01-01 05:00", 120, "h", 30, "%d %H", ["02 00", "04 00", "06 00"]),
        ("2021-02-01", 14, "MS", 3, "%b", ["Apr", "Jul", "Oct", "Jan"]),
        ("2021-02-03", 8, "D", 3, "%d", ["03", "06", "09"]),
    ],
)
def test_ticks_fall_on_round_times(start, count, step, least, form, ticks):
    dates = pd.date_range(start, periods=count, freq=step)
    assert dates[_round_times(Times(dates), least)].strftime(form).tolist() == ticks


def test_stages_are_ticked_from_one_and_a_block_is_named_once(ax, rng):
    estimator = tq.NestedDistanceTree(2, blocks=2, model="empirical", random_state=0)
    tq.plot.tree(estimator.fit(rng.normal(size=(60, 4))).tree_, ax=ax)
    assert ax.get_xticks().tolist() == [1, 2, 3, 4] and ax.get_xlabel() == "stage"
    assert ax.get_legend_handles_labels()[1].count("a block starts") == 1


def test_the_scenarios_that_are_shown_are_spread_by_probability(rng):
    tree = walk_tree(rng, tq.Topology.from_branching([3, 4]))
    shares = _of_a_few_scenarios(from_dataset(tree)[0])
    assert (shares[:3].sum(), shares[3:].sum()) == pytest.approx((1, 1))
    np.testing.assert_allclose(shares, tree["probability"][1:], atol=0.1)


@pytest.mark.parametrize(
    ("after", "n_stages", "stages", "line"),
    [([0, 2], None, [1, 3], "-"), ([0, 0, 2, 2], 5, [1, 3], "-"), ([0, 0], 2, [1, 2], "-")],
)
def test_a_decision_is_drawn_at_the_first_stage_that_it_is_for(after, n_stages, stages, line, ax):
    names = [f"order[{k}]" for k in range(len(after))]
    labels = {"variable": names, "after_stage": ("variable", after)}
    run = xr.Dataset({"decision": (("path", "variable"), np.ones((1, len(after))))}, labels)
    tq.plot.policy(run, n_stages and np.zeros((2, n_stages)), ax=ax)
    drawn = ax.get_legend_handles_labels()[0][-1]
    assert drawn.get_xdata().tolist() == stages and drawn.get_linestyle() == line
    assert ax.get_xticks()[-1] == (n_stages or 3)


def test_a_narrow_picture_has_fewer_ticks():
    def ticks(width):
        figure, ax = plt.subplots(figsize=(width, 3))
        tq.plot.tree(tq.make_fan(np.eye(20)), ax=ax)
        plt.close(figure)
        return len(ax.get_xticks())

    assert ticks(2) < ticks(12)
