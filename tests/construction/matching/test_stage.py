"""One stage's families, given their goal."""

import numpy as np
import pytest

from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction.matching._goals import FamilyGoal, StageGoal
from treequant.construction.matching._modes import matching_mode
from treequant.construction.matching._stage import match_stage
from treequant.numerics.moments._marginals import Box
from treequant.tree._levels import Padded, normalized

ODDS = np.array([0.2, 0.3, 0.5])


def matched(rng, goal, children, mode="covariance"):
    """Return the masses and values of three families of so many children."""
    width = goal.mean.shape[1]
    level = normalized(
        np.full(3, children), 1 + rng.random(3 * children), rng.normal(size=(3 * children, width))
    )
    settings = Settings(2, np.ones(width), Seed(0), 1)
    after = match_stage(Padded.of(level), ODDS, goal, matching_mode(mode), settings, rng)
    return after.mass, after.value


@pytest.mark.parametrize(
    ("between", "overall", "kept_between", "kept_within"),
    [(2, 3, 2, 1), (2, 6, 2, 4), (2, 2.5, 2, 0.5), (2, 102, 2, 25), (8, 4, 3.75, 0.25)],
)
def test_families_are_scaled_alike_to_give_the_stage_its_variance(
    rng, between, overall, kept_between, kept_within
):
    """Each family's own variance is 1. It may be scaled from a quarter to 25 times."""
    gaps = np.array([[1.0], [1], [-1]])
    stage = StageGoal(
        np.array([7.0]), np.array([[overall**0.5]]), Box(np.array([-np.inf]), np.array([np.inf]))
    )
    mass, value = matched(
        rng, FamilyGoal(stage, 3 + between**0.5 * gaps, np.ones((1, 1, 1)), None), 3
    )
    means = mass[:, None] @ value
    np.testing.assert_allclose(means[:, 0], 7 + kept_between**0.5 * gaps, rtol=1e-6)
    np.testing.assert_allclose(mass[:, None] @ (value - means) ** 2, kept_within, rtol=1e-6)


@pytest.mark.parametrize("mode", [True, "covariance"])
def test_means_that_leave_the_box_come_back_as_shares(rng, mode):
    means = np.array([[-0.1, 0.3, 0.8], [0.5, 0.4, 0.1], [0.2, 0.2, 0.6]])
    stage = StageGoal(ODDS @ means, np.eye(3) - 1 / 3, Box(np.zeros(3), np.ones(3)))
    value = matched(rng, FamilyGoal(stage, means, np.zeros((1, 1, 3)), None), 1, mode)[1][:, 0]
    assert value.min() >= 0
    np.testing.assert_allclose(value.sum(axis=1), 1)
    np.testing.assert_allclose(ODDS @ value, ODDS @ means)
