"""Splitting work into many small tasks changes nothing."""

from types import SimpleNamespace

import numpy as np

import treequant as tq
from cases import Hidden, random_walk, walk_tree
from treequant._support._random import Seed
from treequant.construction import _settings
from treequant.distance.bracket import _approximations as approximations
from treequant.tree._levels import Level


def law(n_stages, n_components, transforms=True):
    """Return a law of this size, whose paths are only counted."""
    return SimpleNamespace(
        n_stages=n_stages,
        n_components=n_components,
        transforms=transforms,
        root=np.empty((1, 0, n_components)),
        even_paths=lambda count, rng: range(count),
    )


def level(parents, children):
    count = parents * children
    return Level(
        np.arange(0, count + 1, children), np.full(count, 1 / children), np.zeros((count, 1))
    )


def settings(width):
    return _settings.Settings(2, np.ones(width), Seed(0), None)


def test_a_reduction_in_many_tasks_keeps_each_node_the_mean_of_its_paths(monkeypatch, rng):
    monkeypatch.setattr("treequant.construction.reduction._clustering.TASK_NODES", 8)
    paths = rng.normal(size=(90, 2))
    tree = tq.NestedDistanceTree([4, 3], model="empirical", random_state=0).fit(paths).tree_
    nodes = tree["path_node"].values
    means = np.bincount(nodes.ravel(), paths.ravel())[1:] / np.bincount(nodes.ravel())[1:]
    np.testing.assert_allclose(tree["value"][1:, 0], means)
    assert len(means) == 16


def test_a_bracket_prepared_in_many_tasks_holds_the_exact_distance(monkeypatch, rng):
    monkeypatch.setattr(approximations, "TASK_VALUES", 1)
    tree = walk_tree(rng, tq.Topology.from_branching([3, 2]))
    exact = tq.evaluate(tree, random_walk(2))["upper"]
    found = tq.evaluate(tree, Hidden(random_walk(2)), random_state=0)
    noise = 4 * found["standard_error"]
    assert 0.9 * exact < found["lower"] < exact + noise
    assert exact - noise < found["upper"] < 1.1 * exact
