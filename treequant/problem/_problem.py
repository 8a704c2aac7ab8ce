"""A user's optimization model, as two functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from treequant._support._random import Seed
from treequant.problem._calls import Calls
from treequant.problem._held_out import (
    aligned,
    last_step,
    paths_from,
    possible_paths,
    result_of,
)
from treequant.problem._planner import FunctionPlanner, Planner
from treequant.problem._risk import Risk
from treequant.problem._rule import Decider, DecisionRule, FixedDecision
from treequant.problem._two_stage import FirstStage, Recourse, shared_planner
from treequant.process._model import check_features
from treequant.tree._lattice import read_levels

_Method = TypeVar("_Method", bound=Callable[..., float])


def _weights_request() -> MetadataRequest:
    request = MetadataRequest(owner="Problem.score")
    request.score.add_request(param="sample_weight", alias=True)
    return request


def _taking_weights(score: _Method) -> _Method:
    """Answer what scikit-learn asks of a scorer. A bound method shows its function's attributes."""
    vars(score).update(get_metadata_routing=_weights_request, _accept_sample_weight=lambda: True)
    return score


class BaseProblem:
    """What problems of two stages and of several have in common."""

    tail: float | None
    tail_weight: float | None

    @_taking_weights
    def score(
        self, estimator: Any, X: Any, y: None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the cost of an estimator's decisions on held-out data.

        Pass this method as ``scoring`` to `GridSearchCV` or `cross_val_score`.

        Parameters
        ----------
        estimator : fitted tree or lattice estimator or policy, or a Pipeline that ends in one
        X : paths, Process or tree
            Where the estimator's model has a ``horizon``, the history that follows the one given
            to `fit`, as from `TimeSeriesSplit`. Dates are matched to the stages. After a ``gap``,
            the problem is solved and costed on the held-out stages alone.
        y : None
            Ignored.
        sample_weight : array_like of shape (paths,), optional

        Returns
        -------
        float
            Minus infinity if a decision is infeasible on some path.
        """
        estimator, X = last_step(estimator, X)
        judged, X = aligned(estimator, X)
        rule = rule_of(self, judged, "While scoring", getattr(estimator, "n_jobs", None))
        # A fixed stream, so that all candidates meet the same draws.
        paths = paths_from(X, rule.suitable_paths, Seed(0).child("score").rng())
        if "wrap" not in rule.result.variables:
            check_features(estimator, paths.values.shape[1], len(read_levels(rule.result)[0]))
        rule, paths = rule.entered_by(paths)
        paths = possible_paths(paths, sample_weight)
        costs = rule.costs(paths)
        rule.forget()
        return -rule.risk.estimate(costs, paths.probability()).value

    def __sklearn_clone__(self) -> Self:
        # It never changes, and a deep copy would copy all the data that its functions hold.
        return self


@dataclass(frozen=True)
class Problem(BaseProblem):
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
        risk = risk_of(self)
        if (planner := shared_planner(self.solve, self.cost)) is not None:
            # Functions that were taken from another problem must pursue the tail of this one.
            cost = Recourse(replace(self.cost.planner, risk=risk))  # type: ignore[attr-defined]
            vars(self).update(solve=FirstStage(replace(planner, risk=risk)), cost=cost)


@dataclass(frozen=True)
class MultistageProblem(BaseProblem):
    """A model that decides again as stages become known, as two functions for `RollingPolicy`.

    For a model in Pyomo, PuLP or CVXPY, `PathProblem` makes both.

    Parameters
    ----------
    decide : callable
        ``decide(tree, history, taken)`` returns the best decision to take now. `tree` covers the
        stages still to come, `history` is a DataArray (stage, component) of those seen, and `taken`
        lists the decisions so far. It is called at the start, and after each stage or block but
        the last. A decision may be any object but None, which means that none is feasible.
    cost : callable
        ``cost(taken, path)`` returns the total cost of one path, a DataArray (stage, component),
        under all its decisions. Infinity means that they are infeasible.
    tail : float, optional
        Judge a policy by the mean of this worst share of its total costs, as in `Problem`. Keep
        the value at risk in the first decision, so that later ones can pursue the same measure.
    tail_weight : float, optional
        With `tail`, the measure is ``(1 - tail_weight) * mean + tail_weight * CVaR``. By default 1.

    See Also
    --------
    RollingPolicy : Has an example.
    """

    decide: Callable[[xr.Dataset, xr.DataArray, list[Any]], Any]
    cost: Callable[[list[Any], xr.DataArray], float]
    tail: float | None = None
    tail_weight: float | None = None

    def __post_init__(self) -> None:
        if not (callable(self.decide) and callable(self.cost)):
            raise TypeError(
                "Give two functions: decide(tree, history, taken), and cost(taken, path)."
            )
        risk_of(self)


def short_repr(problem: BaseProblem, function: Any, options: dict[str, Any]) -> str:
    """Return a problem as its call, with the function by name and without the usual options."""
    usual = {"solver": "highs", "discount": 1.0}
    given = [f"{name}={x!r}" for name, x in options.items() if x != usual.get(name)]
    named = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return f"{type(problem).__name__}({', '.join([named, *given])})"


def check_problem(problem: Any) -> BaseProblem:
    """Return a user's problem, if it is one."""
    if not isinstance(problem, BaseProblem):
        raise TypeError(
            "problem must be a Problem(solve, cost), a MultistageProblem(decide, cost), a "
            f"PathProblem(build) or a StageProblem(stage), but it is a {type(problem).__name__}."
        )
    return problem


def risk_of(problem: BaseProblem) -> Risk:
    """Return the measure by which a problem judges costs."""
    return Risk.checked(problem.tail, problem.tail_weight)


def calls_of(problem: BaseProblem, occasion: str, n_jobs: int | None) -> Calls:
    """Return the checked functions of a problem that makes one decision."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"A {type(problem).__name__} decides again after each stage, so it needs a policy. Use "
            "RollingPolicy(estimator, problem=problem) in place of the tree or its estimator."
        )
    return Calls(problem.solve, problem.cost, risk_of(problem), occasion, n_jobs)


def planner_of(problem: BaseProblem) -> Planner | None:
    """Return a problem as one that can be solved from any stage on, if it can."""
    if isinstance(problem, MultistageProblem):
        return FunctionPlanner(problem.decide, problem.cost, risk_of(problem))
    return shared_planner(problem.solve, problem.cost) if isinstance(problem, Problem) else None


def rule_of(problem: BaseProblem, fitted: Any, occasion: str, n_jobs: int | None) -> DecisionRule:
    """Return how a tree, a lattice or a fitted estimator acts in a problem."""
    if isinstance(fitted, Decider):
        return fitted._rule_for(problem, occasion, n_jobs)
    result = result_of(fitted)
    calls = calls_of(problem, occasion, n_jobs)
    return FixedDecision(result, calls, calls.decision(result))
