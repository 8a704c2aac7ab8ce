import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import treequant as tq
from cases import figure_2, lattice_of, leading_indicator, random_tree
from treequant.inventory import InventoryProblem


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_line_width_is_probability():
    tree = tq.make_tree([-1, 0, 0], [1, 0.2, 0.8], [0, 1, 3], stage_labels=[r"$\bad$"])
    ax = plt.subplots()[1]
    assert tq.plot.tree(tree, np.zeros((7, 1)), ax=ax) is ax
    edges = ax.collections[0]
    assert edges.get_linewidths()[1] == 4 * edges.get_linewidths()[0]
    assert [segment[1].tolist() for segment in edges.get_segments()] == [[1, 1], [1, 3]]
    assert len(ax.lines) == 7
    ax.figure.canvas.draw()


def test_components_are_panels(rng):
    process = leading_indicator(3).with_labels(["MW", "EUR"])
    for estimator, name in (
        (tq.StagewiseKWTree(), "tree_"),
        (tq.MarkovLattice(n_samples=500), "lattice_"),
    ):
        axes = tq.plot.components(getattr(estimator.fit(process), name), process)
        assert [ax.get_ylabel() for ax in axes] == ["MW", "EUR"]
    with pytest.raises(ValueError, match="no component 'gas'"):
        tq.plot.tree(random_tree(rng, 2), component="gas")


def test_comparison_and_policy():
    result = tq.compare({"a": tq.StagewiseKWTree(2), "b": tq.StagewiseKWTree(3)}, figure_2())
    assert [
        bar.get_width() for bar in tq.plot.comparison(result).patches
    ] == result.upper.values.tolist()
    solution = InventoryProblem(2, 0.1).solve(tq.StagewiseKWTree(3).fit(figure_2()).tree_)
    lines = {line.get_label(): line.get_ydata() for line in tq.plot.policy(solution).lines}
    np.testing.assert_allclose(lines["demand"], [1, 2, 3])
    assert lines["order"][0] == pytest.approx(solution.order.values[0, 0])


def test_a_missing_extra_is_named(rng, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        tq.plot.tree(random_tree(rng, 2))


def test_a_chosen_component_is_the_one_drawn():
    tree = tq.make_tree(
        [-1, 0, 0], [1, 0.5, 0.5], [[0, 0], [1, 7], [3, 9]], component_names=["a", "b"]
    )
    edges = tq.plot.tree(tree, component="b").collections[0]
    assert [segment[1, 1] for segment in edges.get_segments()] == [7, 9]


@pytest.mark.parametrize("process", [figure_2(), leading_indicator(1)], ids=repr)
def test_a_diagnosis_shows_the_variance_kept(process):
    result = tq.diagnose(tq.StagewiseKWTree(2).fit(process).tree_, process)
    panels = tq.plot.diagnosis(result)
    assert panels[1].lines[1].get_ydata()[0] == pytest.approx(200 / np.pi)
    panels[0].figure.canvas.draw()


def test_blocks_are_marked():
    ax = tq.plot.tree(tq.StagewiseKWTree(2, blocks=2).fit(figure_2()).tree_)
    assert [line.get_xdata()[0] for line in ax.lines] == [0.5, 2.5]


def test_a_lattice_is_drawn_as_bands():
    lattice = lattice_of([[1, 2, 3], [4, 9]], [[[0.1, 0.8, 0.1]], [[1, 0], [0.7, 0.3], [0, 1]]])
    outer, inner = (
        band.get_paths()[0].vertices[:, 1] for band in tq.plot.lattice(lattice).collections
    )
    assert set(outer) == {1, 3, 4, 9} and set(inner) == {2, 4, 9}


def test_a_large_tree_is_a_few_scenarios_over_bands(rng):
    fan = tq.make_fan(rng.normal(size=(2304, 2)))
    *bands, edges = tq.plot.tree(fan).collections
    assert len(bands) == 2 and (edges.get_colors()[:, 3] > 0).sum() == 2 * 40


def test_a_week_of_hours_is_marked_at_midnight():
    hours = pd.date_range("2024-07-28 08:00", periods=168, freq="h")
    ax = tq.plot.tree(tq.make_fan(pd.DataFrame([np.arange(168.0)], columns=hours)))
    assert [x.get_text() for x in ax.get_xticklabels()][:2] == ["00:00\n29 Jul", "00:00\n30 Jul"]


def test_a_policys_decisions_lie_over_its_paths():
    def decide(tree, history, taken):
        return {"spare": 0.0, "order": 1 + history.values.sum()}

    problem = tq.MultistageProblem(decide, lambda taken, path: 0.0)
    paths = np.array([[1.0, 2, 3], [4, 5, 6]])
    run = tq.RollingPolicy(tq.StagewiseKWTree(1), problem=problem).fit(figure_2()).simulate(paths)
    lines = tq.plot.policy(run, paths, variable="order").lines
    assert [list(x.get_ydata()) for x in lines] == [*paths.tolist(), [1, 2, 4], [1, 5, 10]]
    with pytest.raises(ValueError, match="among .'spare', 'order'."):
        tq.plot.policy(run, variable="stock")
