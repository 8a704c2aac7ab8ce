"""Adding cuts until the policy's gap on the lattice is small enough.

Along a path, each solve costs at least what its state's cuts said that it would. The discounted
sum of these Bellman residuals has the gap as its mean, and varies far less than the path's cost.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.numerics._estimate import Sample
from treequant.problem.cuts._passes import START, Passes, Visit
from treequant.problem.cuts._pool import Place
from treequant.problem.programs._solving import UNBOUNDED

# Paths that measure the gap, and those after which a check that is bound to fail is given up.
_PATHS, _LOOKS = 200, (12, 25, 50, 100)
# Of an endless horizon: those paths, and the discount at which they and the training paths end.
_ENDLESS_PATHS, _ENDLESS_DISCOUNT, _TRAINING_DISCOUNT = 40, 0.02, 0.3
# The upper end of this interval holds with 97.5 %, which leaves room for checking several times.
_LEVEL = 0.95
# Each check comes after this share more iterations.
_GROWTH = 0.15
# The chance that a training path takes any possible move, so that unlikely states get cuts too.
_CURIOSITY = 0.05
# Fetching the last cuts takes most of a solve, and adds little while the gap is this much larger.
_SLACK = 0.4
# A gap below this share of the costs is rounding.
_ROUNDING = 1e-9


class Check(NamedTuple):
    """The state of training. The gaps are shares of the lower bound."""

    iteration: int
    seconds: float
    lower_bound: float
    gap: float
    gap_bound: float
    n_cuts: int


@dataclass
class Training:
    """It can be stopped at any moment, and the cuts so far stay valid."""

    passes: Passes
    tolerance: float
    seed: Seed
    began: float
    log: list[Check] = field(default_factory=list)
    iteration: int = 0
    has_converged: bool = False

    def _length(self, discount_at_end: float) -> int:
        graph = self.passes.graph
        if not graph.is_cycle:
            return len(graph.pools)
        rounds = math.log(discount_at_end) / math.log(graph.model.discount) / len(graph.pools)
        return math.ceil(rounds) * len(graph.pools)

    def lower_bound(self) -> float:
        """Return what the cuts say that the best policy costs at least."""
        self.passes.slack = 0.0
        root = self.passes.visit(START, self.passes.start)
        return np.inf if root is None else root.answer.cost

    def run(self, max_iter: float, deadline: float) -> Iterator[Check]:
        """Train, and yield the latest check after each iteration."""
        passes, rng, due, n_cuts = self.passes, self.seed.child("paths").rng(), 0.0, -1
        length = self._length(_TRAINING_DISCOUNT) + passes.graph.is_cycle
        while self.iteration < max_iter and time.perf_counter() < deadline:
            if self.iteration >= due:
                check = self._check(is_final=False)
                # If no solve since the last check gave a cut, only rounding is left.
                if self.has_converged or check.n_cuts == n_cuts == self._n_cuts():
                    break
                self._allow_slack(min(check.gap, 1.0) * abs(check.lower_bound))
                due, n_cuts = (1 + _GROWTH) * self.iteration + 2, check.n_cuts
            # With integers, cuts are needed both where the relaxation goes and where they do.
            states = passes.draw(length, rng, _CURIOSITY)
            passes.backward(passes.forward(states, self.iteration % 2 == 1), states, rng)
            self.iteration += 1
            yield self.log[-1]
        if passes.has_integers or not self.has_converged:
            self._check(is_final=True)

    def _allow_slack(self, gap: float) -> None:
        """Let the solves along a path together fall short by a small share of a gap."""
        graph = self.passes.graph
        periods = 1 / (1 - graph.model.discount) if graph.is_cycle else len(graph.pools)
        self.passes.slack = _SLACK * gap / periods

    def _n_cuts(self) -> int:
        return sum(map(len, self.passes.graph.pools))

    def note_interruption(self) -> None:
        """End the log with the bound so far, whose gap has not been measured."""
        seconds = time.perf_counter() - self.began
        self.log.append(
            Check(self.iteration, seconds, self.lower_bound(), np.inf, np.inf, self._n_cuts())
        )

    def _check(self, is_final: bool) -> Check:
        """Measure the gap: at the end of the policy itself, and until then of its relaxation."""
        bound, n_cuts = self.lower_bound(), self._n_cuts()
        rng = self.seed.child("gap", self.iteration, int(is_final)).rng()
        paths, mass = self._paths(rng)
        enough = max(self.tolerance, _ROUNDING) * abs(bound)
        excess, found = [], []
        self._allow_slack(enough / 2)
        for count, states in enumerate(paths, 1):
            visits = self.passes.forward(states, is_whole=is_final)
            excess.append(self._excess(visits, len(states), bound))
            if not is_final:
                found += [
                    (x._replace(answer=x.answer._replace(solution=None)), self.passes.cut_of(x))
                    for x in visits[1:]
                ]
                is_look = mass is None and count * _PATHS // len(paths) in _LOOKS
                if np.isinf(excess[-1]) or (is_look and _is_hopeless(excess, len(paths), enough)):
                    break
        gap, most = _mean_and_bound(np.array(excess), mass)
        is_close = len(excess) == len(paths) and most <= enough
        self.has_converged = is_close or (is_final and self.has_converged)
        if is_close:
            self._refuse_if_boxed_in(visits)
        else:  # the policy that was measured is not kept, so its solves may improve it
            for visit, cut in found:
                self.passes.keep(visit, cut)
        shares = (x / abs(bound) if bound else np.inf if x else 0.0 for x in (gap, most))
        seconds = time.perf_counter() - self.began
        self.log.append(Check(self.iteration, seconds, bound, next(shares), next(shares), n_cuts))
        return self.log[-1]

    def _paths(self, rng: np.random.Generator) -> tuple[list[list[int]], Array | None]:
        """Return every path of a small lattice with its probability, or else random ones."""
        passes, length = self.passes, self._length(_ENDLESS_DISCOUNT)
        if passes.graph.is_cycle:
            return [passes.draw(length, rng) for _ in range(_ENDLESS_PATHS)], None
        paths: list[tuple[list[int], float]] = [([], 1.0)]
        for stage in range(length):
            paths = [
                ([*states, state], mass * p)
                for states, mass in paths
                for state, p in enumerate(self._after(stage, states))
                if p > 0
            ]
            if len(paths) > 2 * _PATHS:
                return [passes.draw(length, rng) for _ in range(_PATHS)], None
        return [states for states, _ in paths], np.array([mass for _, mass in paths])

    def _after(self, stage: int, states: list[int]) -> Array:
        probability = self.passes.probability_after(Place(stage - 1, states[-1] if states else 0))
        assert probability is not None
        return probability

    def _excess(self, visits: list[Visit], length: int, bound: float) -> float:
        """Return a path's sum of Bellman residuals."""
        if len(visits) <= length:
            return np.inf
        graph = self.passes.graph
        residuals = np.array(
            [
                x.answer.cost
                + x.answer.unseen
                - graph.pools[x.place.stage].height(x.place.state, x.point)
                for x in visits[1:]
            ]
        )
        weights = graph.model.discount ** np.arange(length)
        if graph.is_cycle:  # later rounds are taken to be like the path's second half
            half = length // len(graph.pools) // 2 * len(graph.pools)
            weights[half:] /= 1 - graph.model.discount ** (length - half)
        return float(visits[0].answer.cost + visits[0].answer.unseen - bound + residuals @ weights)

    def _refuse_if_boxed_in(self, visits: list[Visit]) -> None:
        box = self.passes.graph.box
        if any(np.isclose(np.abs(x.point[:-1]), box).any() for x in visits[1:]) and any(
            abs(x.answer.cost) > 1e-2 * box * self.passes.graph.price for x in visits
        ):
            raise ValueError(UNBOUNDED)


def _is_hopeless(excess: list[float], n_paths: int, enough: float) -> bool:
    """Tell whether a check would fail if its remaining paths were like these."""
    return bool(np.mean(excess) + 2 * np.std(excess) / np.sqrt(n_paths) > enough)


def _mean_and_bound(excess: Array, mass: Array | None) -> tuple[float, float]:
    if np.isinf(excess).any():
        return np.inf, np.inf
    if mass is not None:
        return (max(float(mass @ excess), 0.0),) * 2
    sample = Sample(excess, np.full(len(excess), 1 / len(excess)))
    return max(float(excess.mean()), 0.0), max(sample.interval(_LEVEL)[1], 0.0)
