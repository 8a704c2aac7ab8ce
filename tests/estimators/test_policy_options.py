"""What a policy does with its options, on a problem that solves at once."""

from contextlib import nullcontext

import numpy as np
import pytest

import treequant as tq
from cases import random_walk
from treequant.problem._lookahead import _central_draw
from treequant_plugins import GaussianProcess

PATHS = np.array([[0.5, 1.0], [-1.0, 0.0]])


def decide(tree, history, taken):
    first = tree.sel(node=tree["stage"] == 1)
    return float(first["probability"] @ first["value"][:, 0])


def cost(taken, path):
    return float(((path.values[:, 0] - taken) ** 2).sum())


def policy(process=None, **options):
    problem = tq.MultistageProblem(decide, cost)
    fitted = tq.RollingPolicy(tq.NestedDistanceTree(2), problem=problem, **options)
    return fitted.fit(process or random_walk(2))


@pytest.mark.parametrize(("verbose", "delay"), [(True, 0.0), (False, None)])
def test_a_verbose_policy_shows_its_progress_in_every_method(verbose, delay, monkeypatch):
    delays = []
    for module in (
        "estimators.policy._rolling_policy",
        "estimators.policy._base",
        "studies._assess",
    ):
        monkeypatch.setattr(
            f"treequant.{module}.progress", lambda x: delays.append(x) or nullcontext()
        )
    fitted = policy(verbose=verbose)
    fitted.simulate(PATHS), fitted.score(PATHS), tq.assess(fitted.problem, fitted, PATHS)
    assert delays == [delay] * 4


def test_a_caller_s_workers_replace_the_policy_s():
    fitted = policy(n_jobs=1)
    assert [fitted._rule_for(fitted.problem, "", x).n_jobs for x in (None, 3)] == [1, 3]


def test_a_history_without_its_decisions_is_refused():
    with pytest.raises(ValueError):
        policy().decide([0.5], [])
    assert policy().decide([0.5], [0.0]) == pytest.approx(0.5)


def test_the_central_draw_lies_near_the_mean():
    process = GaussianProcess([50.0], [[1.0]])
    assert _central_draw(process, 0)[0].value.item() == pytest.approx(50, abs=0.2)


def test_a_failure_on_the_mean_of_fractions_leaves_the_saving_unknown():
    def solve(tree):
        if tree.sizes["node"] == 3:
            raise ValueError("needs two scenarios")
        return 0.0

    problem = tq.Problem(solve, lambda _, paths: paths.values[:, 0, 0])
    with pytest.warns(UserWarning, match="The saving is unknown. While planning on the mean"):
        assert np.isnan(tq.assess(problem, tq.make_fan(PATHS), PATHS)["saving"])
