"""The search for a tolerance, on distances that are given by a formula."""

from types import SimpleNamespace

import numpy as np
import pytest

from treequant.construction.growth._curves import measure_curve
from treequant.construction.sizing._tolerance import meet_tolerance


class Formula:
    """A builder whose trees are their numbers of leaves."""

    settings = SimpleNamespace(order=2)
    curves = [measure_curve(lambda count: (1e-9 / count, np.full(count, 1 / count)))]

    def __init__(self, distance, is_sampled):
        self.distance, self.is_sampled, self.trials = distance, is_sampled, 0

    def within(self, budget, least):
        self.trials += 1
        return [range(budget)], []

    def final_distance(self, levels, ceiling):
        return self.distance(len(levels[-1]))


def power_law(leaves):
    return (leaves / 200) ** -0.25


def plateau(leaves):
    return 1.001 if leaves < 200 else 0.5


@pytest.mark.parametrize(
    ("distance", "is_sampled", "most_trials"),
    [(power_law, False, 11), (power_law, True, 6), (plateau, True, 14)],
)
def test_few_trials_find_nearly_the_fewest_leaves(distance, is_sampled, most_trials):
    builder = Formula(distance, is_sampled)
    leaves = len(meet_tolerance(builder, 1.0, 10_000, 1)[0][-1])
    assert 200 <= leaves <= 211 and builder.trials <= most_trials
