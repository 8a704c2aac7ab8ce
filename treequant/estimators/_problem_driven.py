"""The two-stage tree whose decision costs least in the user's own model."""

from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_count, check_draws
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import progress
from treequant._support._warnings import warn
from treequant.construction.by_cost._proposals import MEANS, OBSERVED
from treequant.construction.by_cost._search import Search
from treequant.construction.reduction._members import shared_out
from treequant.estimators._base import only_sample_weight
from treequant.estimators._parameters import documented, keeps_observed
from treequant.estimators._tree_methods import TreeMethods
from treequant.problem._held_out import laid_out_like, paths_from, possible_paths
from treequant.problem._problem import (
    BaseProblem,
    Problem,
    calls_of,
    check_problem,
    rule_of,
)
from treequant.problem._rule import Decider, DecisionRule, FixedDecision
from treequant.process._process import Process
from treequant.process._registry import EMPIRICAL
from treequant.process.laws._choice import as_law
from treequant.series._paths import Paths
from treequant.tree._dataset import tree_weights
from treequant.tree._fan import fan_path_nodes, scenario_paths, two_stage_tree
from treequant.tree._levels import fan_levels
from treequant.tree._topology import Topology


@documented
class ProblemDrivenTree(TreeMethods, Decider):
    """Choose a few scenarios by what the decision that they lead to costs.

    It minimizes the cost of your problem's decision over all the paths. Each round solves one
    small tree and costs its decision on every path. The next tree is built to rank the decisions
    so far as all the paths do, so rare and costly paths get scenarios of their own. It is for
    two-stage problems: one decision, and then the whole path is revealed.

    If a round fails or is interrupted, the estimator keeps the best round so far, and the
    exception holds it as its attribute ``estimator``.

    Parameters
    ----------
    n_scenarios : int, default=10
        The most scenarios that `solve` is given.
    problem : Problem
        Your model. Paths on which a decision costs infinity go into the next tree as they are.
    rounds : int, default=12
        The most calls of `solve`.
    patience : int, default=6
        Stop after this many rounds in a row without a cheaper decision.
    n_samples : int, optional
        Paths drawn from a process to choose by, and again to report the cost. By default 2,048,
        or more if that leaves fewer than 64 in the problem's tail.
    model : str or Model, default="empirical"
        By default, paths are used as they are. A plugin's name, or a model, learns a process from
        them first.
    random_state : int, Generator or RandomState, optional
        Seeds every draw. The same integer gives the same result.
    n_jobs : int, optional
        Workers that share the calls of `cost`. None follows `joblib.parallel_config`.
    verbose : bool, default=False
        Show progress bars.
    {node_values}
        If a round fails on averages of whole numbers, the search goes on so by itself, and warns.

    Attributes
    ----------
    {tree_attributes}
    decision_ : object
        What `solve` returned for that tree.
    cost_, cost_standard_error_ : float
        What the decision costs, by the problem's measure.
    in_sample_ : bool
        Whether that cost rests on the data that chose the decision, which flatters it. That is so
        for given paths. It is also so with a `model`: the draws are fresh, but the cost is that
        under the learned model. Judge the decision on other data, with `assess`.
    rounds_ : xarray.Dataset
        Over ``round``: the ``kind`` of tree, its ``n_scenarios``, the ``promised`` cost on that
        tree, the ``cost`` and ``standard_error`` on the paths that choose, the probability of
        being ``infeasible``, the ``solve_time`` in seconds, and which round is ``best``.
    process_ : Process or None
        The process that the paths were drawn from.
    model_ : Model or None
        The fitted model, if one was asked for.
    component_weights_ : ndarray of shape (components,)
        The factors that standardize the components, as `predict` uses them.

    See Also
    --------
    assess : The decision's cost on other data.
    select_scenarios : Chooses paths by distance.

    Notes
    -----
    It searches for the tree that minimizes ``E[cost(solve(tree), x)]`` over all paths x, or the
    problem's tail measure of that cost. This is known as problem-driven scenario generation.

    References
    ----------
    W.-K. Mak, D. Morton and R. K. Wood, "Monte Carlo bounding techniques for determining solution
    quality in stochastic programs", Operations Research Letters 24, 1999.

    Examples
    --------
    >>> import numpy as np
    >>> import treequant as tq
    >>> def solve(tree):  # capacity for the highest demand
    ...     return float(tree["value"].max())
    >>> def cost(capacity, paths):
    ...     return np.where(paths.max(["stage", "component"]) <= capacity, capacity, np.inf)
    >>> days = np.random.default_rng(0).lognormal(size=(300, 4))
    >>> fitted = tq.ProblemDrivenTree(5, problem=tq.Problem(solve, cost), random_state=0).fit(days)
    >>> bool(fitted.decision_ == days.max())
    True
    """

    # Those of the distances that `compare` reports, where no other estimator has any.
    order = 2
    component_weights = None
    __metadata_request__fit = {"sample_weight": None}

    def __init__(
        self,
        n_scenarios: int = 10,
        *,
        problem: Problem,
        rounds: int = 12,
        patience: int = 6,
        n_samples: int | None = None,
        model: Any = "empirical",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        node_values: str = "mean",
    ) -> None:
        self.n_scenarios = n_scenarios
        self.problem = problem
        self.rounds = rounds
        self.patience = patience
        self.n_samples = n_samples
        self.model = model
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.node_values = node_values

    def fit(self, X: Any, y: None = None, **params: Any) -> Self:
        """Search for the tree of the cheapest decision.

        Parameters
        ----------
        X : paths, xarray.Dataset, Process or callable
            Paths, (paths, stages) or (paths, stages, components); a fan or another tree, whose
            scenarios are the paths; a process; or a simulator ``f(n_paths, rng)``.
        y : None
            Ignored.
        **params
            ``sample_weight``: the paths' probabilities. A coordinate or column named
            ``probability`` does the same.

        Returns
        -------
        self
        """
        problem = check_problem(self.problem)
        risk = calls_of(problem, "", None).risk
        count = check_count(self.n_scenarios, "n_scenarios")
        limits = check_count(self.rounds, "rounds"), check_count(self.patience, "patience")
        seed = Seed.of(self.random_state).child("fit")
        kinds = OBSERVED if keeps_observed(self.node_values) else MEANS
        source, model = self._source(X, seed)
        is_drawn = isinstance(source, Process) or callable(source)
        mass = only_sample_weight(params)
        if mass is not None and is_drawn:
            raise ValueError("sample_weight needs paths, and model='empirical'.")
        size = risk.suitable_paths if self.n_samples is None else self.n_samples
        size = check_count(size, "n_samples", 2)
        with progress(0.0 if self.verbose else None):
            given = _choosing_paths(source, size, seed.child("paths").rng())
            paths = possible_paths(given, mass)
            weights = _standardizing_weights(paths)
            search = Search(problem, paths, count, weights, seed, self.n_jobs, kinds)
            try:
                try:
                    search.run(*limits)
                finally:
                    if search.rounds:
                        process = source if isinstance(source, Process) else None
                        self._keep(X, process, model, weights, paths.values.shape[1])
                        self._keep_best(search)
                        if not is_drawn:
                            self._share_out(given, given.probability(mass))
                if is_drawn:
                    self._cost_afresh(paths_from(source, size, seed.child("fresh").rng()))
            except BaseException as error:
                if search.rounds:
                    self._hand_over(error)
                raise
        if np.isinf(self.cost_):
            self._warn_infeasible()
        return self

    def _source(self, X: Any, seed: Seed) -> tuple[Any, Any]:
        """Return what the paths come from, and the model that was fitted for it."""
        if self.model == EMPIRICAL or isinstance(X, xr.Dataset):
            return X, None
        return self._learn(X, seed)

    def _keep_best(self, search: Search) -> None:
        best = search.rounds[search.best]
        labels = search.paths.labels
        tree = two_stage_tree(best.values, best.mass, labels, **self._provenance())
        self.tree_ = self._with_weights(tree)
        self.topology_ = Topology(self.tree_["parent"].values)
        self.decision_ = best.decision
        self._solved_problem = search.problem
        self.cost_, self.cost_standard_error_ = best.cost
        self.in_sample_ = True
        self.rounds_ = _rounds_table(search)

    def _share_out(self, paths: Paths, mass: Array) -> None:
        """Add each given path's scenario. Nearness alone would not give the probabilities."""
        chosen = scenario_paths(self.tree_)
        points, scenarios = (
            (x.values * self.component_weights_).reshape(len(x.values), -1) for x in (paths, chosen)
        )
        found = shared_out(points, mass, scenarios, chosen.probability())
        self.tree_["path_node"] = fan_path_nodes(found, chosen.values.shape[:2], paths.names)

    def _cost_afresh(self, paths: Paths) -> None:
        calls = calls_of(self.problem, "On the fresh draws after the last round", self.n_jobs)
        costs = calls.costs(self.decision_, laid_out_like(self.tree_, paths))
        estimate = calls.risk.estimate(costs, paths.probability())
        self.cost_, self.cost_standard_error_ = estimate
        self.in_sample_ = self.model_ is not None

    def _rule_for(self, problem: BaseProblem, occasion: str, n_jobs: int | None) -> DecisionRule:
        if problem != self._solved_problem:
            return rule_of(problem, self.tree_, occasion, n_jobs)
        return FixedDecision(self.tree_, calls_of(problem, occasion, n_jobs), self.decision_)

    def _hand_over(self, error: BaseException) -> None:
        """Let the exception carry the estimator, since `fit` cannot return it."""
        error.estimator = self  # type: ignore[attr-defined]
        error.add_note(
            f"The best of {self.rounds_.sizes['round']} finished round(s) is kept in the "
            "estimator's tree_ and decision_. This exception holds it as its attribute estimator."
        )

    def _warn_infeasible(self) -> None:
        if share := float(self.rounds_["infeasible"].min()):
            warn(
                f"The best decision is still infeasible with probability {share:.2g}. Allow more "
                "rounds or scenarios, or give a shortfall a finite price in cost."
            )
        else:
            warn(
                "The decision is feasible on the paths that chose it, but not on all fresh draws. "
                "Give a shortfall a finite price in cost, or draw more paths."
            )

    def score(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the decision's cost on other data; see `Problem.score`.

        Parameters
        ----------
        X : paths, Process or tree
        y : None
            Ignored.
        sample_weight : array_like of shape (paths,), optional

        Returns
        -------
        float
        """
        check_is_fitted(self)
        return self.problem.score(self, X, sample_weight=sample_weight)


def _choosing_paths(source: Any, size: int, rng: np.random.Generator) -> Paths:
    """Return the paths to choose by. Those of a process cover it evenly where they can."""
    if not isinstance(source, Process):
        return paths_from(source, size, rng)
    law = as_law(source)
    check_draws(size, law.n_stages * law.n_components, "n_samples")
    return Paths(law.even_paths(size, rng), law.labels)


def _standardizing_weights(paths: Paths) -> Array:
    return tree_weights("standardize", fan_levels(paths.values, paths.probability()), paths.labels)


def _rounds_table(search: Search) -> xr.Dataset:
    rounds = search.rounds
    figures = {
        "kind": [round_.kind for round_ in rounds],
        "n_scenarios": [len(round_.mass) for round_ in rounds],
        "promised": [round_.promised for round_ in rounds],
        "cost": [round_.cost.value for round_ in rounds],
        "standard_error": [round_.cost.error for round_ in rounds],
        "infeasible": [round_.merit[0] for round_ in rounds],
        "solve_time": [round_.seconds for round_ in rounds],
        "best": np.arange(len(rounds)) == search.best,
    }
    return xr.Dataset(
        {name: ("round", values) for name, values in figures.items()},
        coords={"round": np.arange(1, len(rounds) + 1)},
        attrs={
            "note": f"Costs are in sample, on the {len(search.paths.values):,} paths that chose."
        },
    )
