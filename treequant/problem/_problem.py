"""A user's optimization model, as two functions."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from treequant._support._random import Seed
from treequant.problem._calls import Calls
from treequant.problem._held_out import (
    following_paths,
    laid_out_like,
    last_step,
    paths_from,
    possible_paths,
    result_of,
)
from treequant.problem._risk import Risk
from treequant.process._model import check_features
from treequant.process._process import Process
from treequant.tree._lattice import read_levels


@dataclass(frozen=True)
class Problem:
    """Your model as two functions: one makes a decision, and one says what it costs.

    Parameters
    ----------
    solve : callable
        ``solve(tree)`` returns the best decision for a tree or lattice. It may be any object.
    cost : callable
        ``cost(decision, paths)`` returns the decision's total cost on each path. The paths are a
        DataArray (path, stage, component), and come some at a time. Infinity means that the
        decision is infeasible on that path. For a profit, return its negative.
    tail : float, optional
        Judge decisions by the mean of this worst share of their costs, the conditional value at
        risk (CVaR). `solve` should minimize the same measure. By default the mean cost counts.
    tail_weight : float, optional
        With `tail`, the measure is ``(1 - tail_weight) * mean + tail_weight * CVaR``. By default 1.

    Examples
    --------
    >>> import treequant as tq
    >>> def solve(tree):  # order the largest demand that the tree shows
    ...     return float(tree["value"].max())
    >>> def cost(order, paths):
    ...     return order + 5 * (paths.values[:, 0, 0] - order).clip(0)
    >>> problem = tq.Problem(solve, cost)
    >>> float(tq.assess(problem, tq.make_fan([[1], [2]]), [[1], [2], [4]])["cost"].round(2))
    5.33
    """

    solve: Callable[[xr.Dataset], Any]
    cost: Callable[[Any, xr.DataArray], ArrayLike]
    tail: float | None = None
    tail_weight: float | None = None

    def __post_init__(self) -> None:
        if not (callable(self.solve) and callable(self.cost)):
            raise TypeError("Give two functions: solve(tree), and cost(decision, paths).")
        if self.tail is None and self.tail_weight is not None:
            raise ValueError("tail_weight needs a tail, such as tail=0.05 for the worst 5 %.")
        if self.tail is not None and not (_is_share(self.tail) and 0 < self.tail < 1):
            raise ValueError(
                f"tail must be a share between 0 and 1, such as 0.05 for the worst 5 %, not "
                f"{self.tail!r}."
            )
        if self.tail_weight is not None and not _is_share(self.tail_weight):
            raise ValueError(f"tail_weight must be from 0 to 1, not {self.tail_weight!r}.")

    def score(
        self, estimator: Any, X: Any, y: None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the cost of an estimator's decision on held-out data.

        Pass this method as ``scoring`` to `GridSearchCV` or `cross_val_score`.

        Parameters
        ----------
        estimator : fitted tree or lattice estimator, or a Pipeline that ends in one
        X : paths, Process or tree
            Where the estimator's model has a ``horizon``, the history that follows the one given
            to `fit`, as from `TimeSeriesSplit`.
        y : None
            Ignored.
        sample_weight : array_like of shape (paths,), optional

        Returns
        -------
        float
            Minus infinity if the decision is infeasible on some path.
        """
        estimator, X = last_step(estimator, X)
        result = result_of(estimator)
        from_history = getattr(getattr(estimator, "model_", None), "horizon", None) is not None
        if from_history and not isinstance(X, Process | xr.Dataset):
            season = getattr(estimator.model_, "season_", None) or 1
            paths = following_paths(X, estimator.process_, season)
        else:
            # A fixed stream, so that all candidates meet the same draws.
            paths = paths_from(X, self._risk.suitable_paths, Seed(0).child("score").rng())
        check_features(estimator, paths.values.shape[1], len(read_levels(result)[0]))
        paths = possible_paths(laid_out_like(result, paths), sample_weight)
        calls = self._calls("While scoring", getattr(estimator, "n_jobs", None))
        costs = calls.costs(self._decision(estimator, calls), paths)
        return -self._risk.estimate(costs, paths.probability()).value

    @property
    def _risk(self) -> Risk:
        weight = 1.0 if self.tail_weight is None else self.tail_weight
        return Risk() if self.tail is None else Risk(self.tail, weight)

    def _calls(self, occasion: str, n_jobs: int | None) -> Calls:
        return Calls(self.solve, self.cost, occasion, n_jobs)

    def _decision(self, estimator: Any, calls: Calls) -> Any:
        """Return a fitted estimator's decision, without solving again if it has this one's."""
        if hasattr(estimator, "decision_") and estimator.problem == self:
            return estimator.decision_
        return calls.decision(result_of(estimator))

    def __sklearn_clone__(self) -> "Problem":
        # It never changes, and a deep copy would copy all the data that its functions hold.
        return self


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1


def check_problem(problem: Any) -> Problem:
    """Return a user's problem, if it is one."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a Problem(solve, cost) or come from pyomo_problem(build), but it is "
            f"a {type(problem).__name__}."
        )
    return problem
