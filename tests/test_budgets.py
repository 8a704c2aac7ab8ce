"""Large inputs get fewer draws, so that memory stays bounded; and small tasks change nothing."""

from types import SimpleNamespace

import numpy as np
import pytest

import treequant as tq
from cases import Hidden, random_gaussian, random_walk, walk_tree
from treequant._support._random import Seed
from treequant.construction import _settings
from treequant.construction.growth import _forward_backward as forward_backward
from treequant.construction.matching import _sampled_goals as goals
from treequant.distance.bracket import _approximations as approximations
from treequant.distance.bracket import _effort as effort
from treequant.distance.exact import _outcomes
from treequant.process.laws import _outcomes as outcomes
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


@pytest.mark.parametrize(
    ("nodes", "width", "values"),
    [
        (1, 2048, _settings._MOST_NODE_VALUES),
        (16, 512, _settings._STAGE_VALUES // 16),
        (4096, 2048, _settings._FEWEST_NODE_VALUES),
    ],
)
def test_the_draws_of_a_wide_node_fill_its_share_of_the_stage(nodes, width, values):
    ration = SimpleNamespace(share_a_child=1.0, enough_a_child=1)
    assert settings(width).sample_size(nodes, 2, ration) * width == values


def test_matching_holds_fewer_paths_the_larger_they_are():
    def paths(*size):
        return len(goals.SampledGoals(law(*size), settings(1))._paths)

    assert paths(64, 32) * 64 * 32 == goals._GOAL_VALUES
    assert paths(2, 1) == goals._MOST_EVEN_GOAL_PATHS < paths(2, 1, False)


@pytest.mark.parametrize(
    ("stages", "width", "parents", "children"), [(8, 1, 512, 2), (8, 64, 64, 2), (8, 1, 32, 48)]
)
def test_preparing_a_bracket_spends_the_tighter_of_its_budgets(stages, width, parents, children):
    draws = approximations._sample_size(level(parents, children), law(stages, width), 4096)
    drawn = stages * parents * draws * max(width / 8, 1)
    steps = stages * parents * draws * children * (16 + children)
    shares = (
        drawn / approximations._APPROXIMATION_DRAWS,
        steps / approximations._APPROXIMATION_STEPS,
    )
    assert max(shares) == pytest.approx(1, rel=0.1)


def test_a_bracket_s_draws_fit_in_memory():
    long = effort._wanted_draws(law(512, 1), (level(1, 8),), 8, width=1024)
    assert long * 512 * 1024 == effort._BRACKET_PATH_VALUES

    forecast = SimpleNamespace(width=lambda stage: 4096 >> 3 * stage)
    trees = [[level(1, 32), level(32, 1)]]
    sizes = effort.Effort.suited(law(2, 1), forecast, trees, n_paths=1000, n_samples=2048)
    assert sizes.paths_per_task * 2048 * 4096 == effort._BRACKET_DRAW_VALUES


def test_the_exact_recursion_is_refused_by_its_number_of_pairs():
    def is_affordable(count):
        stage = SimpleNamespace(mass=SimpleNamespace(size=count))
        return _outcomes.is_affordable([stage], [level(10, 10)])

    assert is_affordable(_outcomes._MAX_PAIRS // 100) and not is_affordable(_outcomes._MAX_PAIRS)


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


@pytest.mark.parametrize("limit", ["_DESCENT_VALUES", "CALL_OPERATIONS"])
def test_a_descent_draws_in_batches_within_either_limit(limit, monkeypatch, rng):
    monkeypatch.setattr(forward_backward, limit, 2400)
    sizes, descend = [], forward_backward.descend

    def counting(first, value, n_scenarios, samples, *more):
        sizes.append(samples.size if limit == "_DESCENT_VALUES" else samples.shape[1] * len(value))
        return descend(first, value, n_scenarios, samples, *more)

    monkeypatch.setattr(forward_backward, "descend", counting)
    tq.ForwardBackwardTree(2, n_samples=2000, random_state=0).fit(random_gaussian(rng, 3, 2))
    assert 2000 < max(sizes) <= 2400


def test_likelier_histories_get_more_draws_within_limits():
    sizes = {}

    def draw(history, size, rng):
        sizes.update(dict.fromkeys(history.ravel().tolist(), size))
        return np.zeros((len(history), size, 1))

    reach = np.array([1e-12, 1e-3, 1 - 1e-3])
    counted = SimpleNamespace(draw=draw, n_components=1)
    outcomes._count_stage(counted, reach[:, None, None], reach, None, 1)
    rare, unlikely, likely = (sizes[x] / 2 / outcomes.RECOUNTS for x in reach)
    assert outcomes._FEWEST == rare < unlikely < likely <= outcomes._MOST_COUNTED_DRAWS
