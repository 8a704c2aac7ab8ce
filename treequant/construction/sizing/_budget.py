"""Spending a budget of leaves: which stages branch, and which nodes get more children."""

import math
from collections.abc import Callable

import numpy as np

from treequant._support._checks import Array
from treequant.construction.growth._curves import Curve
from treequant.construction.growth._plan import Plan

# Log of a node's probability over the price of a leaf, in units of the largest distortion.
_WORTH = np.linspace(-12.0, 40.0, 521)


class Budget:
    """The numbers of children that each stage may have, under a limit on the leaves."""

    def __init__(self, curves: list[Curve], max_leaves: int, min_branching: int) -> None:
        self.curves, self.max_leaves = curves, max_leaves
        self.least = [int(min(min_branching, curve.limit)) for curve in curves]
        # If not every stage can branch, those that gain least do not branch at all.
        gains = [c.distortions[0] - c.distortion(np.array(k)) for c, k in zip(curves, self.least)]
        self.unbranched: list[int] = []
        leaves = 1
        for stage in np.argsort(np.negative(gains), kind="stable").tolist():
            if leaves * self.least[stage] > max_leaves:
                self.unbranched.append(stage)
                self.least[stage] = 1
            leaves *= self.least[stage]
        self.unbranched.sort()
        if leaves == 1 < max_leaves and self.unbranched:  # a budget below min_branching
            self.unbranched.remove(int(np.argmax(gains)))
        every = np.unique(np.append(np.arange(1, 65), (64 * 1.03 ** np.arange(500)).astype(int)))
        self.options = []
        for stage, (curve, least) in enumerate(zip(curves, self.least)):
            room = max_leaves // math.prod(self.least[stage + 1 :])
            most = 1 if stage in self.unbranched else int(min(curve.limit, room))
            self.options.append(np.unique(np.append(every, most).clip(least, most)))

    def per_stage(self) -> tuple[float, list[int]]:
        """Return the least distortion with one number of children a stage, and those numbers."""
        best: dict[int, tuple[float, list[int]]] = {self.max_leaves: (0.0, [])}
        for curve, options in zip(self.curves, self.options):
            costs = curve.distortion(options)
            following: dict[int, tuple[float, list[int]]] = {}
            for left, (cost, branching) in best.items():
                for count, extra in zip(options[options <= left].tolist(), costs.tolist()):
                    if cost + extra < following.get(left // count, (np.inf,))[0]:
                        following[left // count] = cost + extra, [*branching, count]
            best = following
        return min(best.values())


class BudgetPlan(Plan):
    """Choose children node by node, by putting a price on leaves.

    At a given price, the best subtree of a node depends only on its stage and its worth, the
    ratio of its probability to the price. Those optima are tabulated backwards. At each stage
    the price is then set so that the leaves expected from here on meet the budget.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._unit = max(curve.distortions[0] for curve in budget.curves) or 1.0
        # For each stage, option and worth: distortion in leaves' prices plus leaves.
        self._totals: list[Array] = []
        # For each stage and worth: the best option, and the leaves that it leads to.
        self._best: list[tuple[Array, Array]] = []
        total, leaves = np.ones(len(_WORTH)), np.ones(len(_WORTH))
        for curve, options in zip(budget.curves[::-1], budget.options[::-1]):
            totals = np.outer(curve.distortion(options) / self._unit, np.exp(_WORTH))
            counts = np.empty_like(totals)
            for row, count in enumerate(options):
                mass, times = curve.children(count)
                worth = _WORTH + np.log(mass)[:, None]
                totals[row] += times * _look_up(total, worth).sum(axis=0)
                counts[row] = times * np.interp(worth, _WORTH, leaves).sum(axis=0)
            total = totals.min(axis=0)
            best = totals.argmin(axis=0)
            leaves = counts[best, np.arange(len(_WORTH))]
            self._totals.insert(0, totals)
            self._best.insert(0, (best, leaves))

    def counts(self, stage: int, probability: Array, uncertainty: Callable[[], Array]) -> Array:
        """Return the number of children to ask for at each of a stage's nodes."""
        options = self.budget.options[stage]
        if len(options) == 1:
            return np.full(len(probability), options[0])
        distortion = uncertainty()
        weight = np.log(probability * distortion / (probability @ distortion or 1.0) + 1e-300)
        weight += 1e-9 * np.arange(len(weight)) / len(weight)  # parts nodes that are alike

        low, high = self._level(stage, weight)
        under, over = (self._choices(stage, weight + level)[0] for level in (low, high))
        # The price may jump past the budget; later stages can make up for either side.
        if len(over) < 1000 and options[over].sum() <= self._room(stage):
            bounds = [self._distortion(stage, weight, low, choice) for choice in (under, over)]
            return options[over if bounds[1] < bounds[0] else under]
        return options[under]

    def _room(self, stage: int) -> int:
        """Return the most nodes that leave each its fewest descendants."""
        return self.budget.max_leaves // math.prod(self.budget.least[stage + 1 :])

    def _choices(self, stage: int, worth: Array) -> tuple[Array, Array]:
        """Return the best option for nodes of this worth, and the leaves that it leads to."""
        best, leaves = self._best[stage]
        position = np.rint(np.interp(worth, _WORTH, np.arange(len(_WORTH)))).astype(int)
        return best[position], leaves[position]

    def _level(self, stage: int, weight: Array) -> tuple[float, float]:
        """Bisect minus the log of the price. Return the levels just within and beyond budget."""
        options, room = self.budget.options[stage], self._room(stage)
        low = _WORTH[0] - weight.max()
        high = _WORTH[-1]
        for _ in range(52):
            middle = (low + high) / 2
            option, leaves = self._choices(stage, weight + middle)
            fits = options[option].sum() <= room and leaves.sum() <= self.budget.max_leaves
            low, high = (middle, high) if fits else (low, middle)
        return low, high

    def _distortion(self, stage: int, weight: Array, level: float, choice: Array) -> float:
        """Return the Lagrangian bound on the distortion after a choice, over prices near by."""
        totals = self._totals[stage]
        levels = level + np.linspace(-3, 3, 61)
        total = sum(
            _look_up(totals[option], weight[choice == option] + levels[:, None]).sum(axis=1)
            for option in np.unique(choice)
        )
        return float(((total - self.budget.max_leaves) * np.exp(-levels)).max())


def _look_up(table: Array, worth: Array) -> Array:
    return np.exp(np.interp(worth, _WORTH, np.log(table)))
