"""The policy that fits a new tree and solves again whenever something becomes known."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array
from treequant._support._mends import MendableError, Option, Phrase
from treequant._support._random import Seed
from treequant._support._tasks import progress
from treequant.estimators._tree_base import TreeEstimator
from treequant.estimators.policy._later_trees import LaterTrees
from treequant.estimators.policy._simulation import run_dataset
from treequant.problem._held_out import aligned, aligner_for, laid_out_like
from treequant.problem._lookahead import Lookahead
from treequant.problem._planner import Planner
from treequant.problem._problem import BaseProblem, check_problem, planner_of
from treequant.problem._rolling import RollingRule
from treequant.problem._rule import Decider
from treequant.process._model import note_features
from treequant.series._paths import Paths, as_paths
from treequant.tree._decision_nodes import DecisionNodes


class RollingPolicy(MetaEstimatorMixin, BaseEstimator, Decider):
    """Decide on a tree, and again on a new tree whenever a stage or block becomes known.

    A solved tree has decisions at its nodes only, and a real path is at no node. This is the
    rolling-horizon policy: after t stages it fits a tree to the process given those stages, fixes
    the decisions already taken, solves, and takes the root's decision. So it never uses the future.

    Each new tree gets the first entries of the branching: ``[4, 3, 2]``, then ``[4, 3]``, then
    ``[4]``. A budget of leaves stays the same.

    Parameters
    ----------
    estimator : tree estimator
        It is cloned. Its ``blocks`` say when decisions are taken, and its ``random_state`` seeds
        all the trees. Its ``model`` must learn a process, so it cannot be "empirical".
    problem : PathProblem or MultistageProblem
        Your model.
    n_jobs : int, optional
        Processes that share the solves of `simulate` and `score`, which never changes the result.
        None follows `joblib.parallel_config`.
    verbose : bool, default=False
        Show progress bars.

    Attributes
    ----------
    decision_ : object
        What to do now. From a `PathProblem`, a dict of values by variable name.
    schedule_ : dict or None
        From a `PathProblem`, the names of the variables that are decided "now", "after stage 1" and
        so on, and "with hindsight" because no entry lists them. Check it: a list that is shifted
        by one stage lets the policy see the future.
    tree_ : xarray.Dataset
        The first tree.
    estimator_ : tree estimator
        The estimator of that tree.
    process_ : Process
        The process that all the trees are fitted to.
    model_ : Model or None
        The fitted model, if `fit` got data.

    See Also
    --------
    assess : The policy's cost, its saving, and a bound on its gap.

    References
    ----------
    A. Shapiro, "Inference of statistical bounds for multistage stochastic programming problems",
    Mathematical Methods of Operations Research 58, 2003.

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> def decide(tree, history, taken):  # buy for the next stage's highest demand
    ...     return float(tree["value"][tree["stage"] == 1].max())
    >>> def cost(taken, path):
    ...     return sum(taken) + 5 * (path.values[:, 0] - taken).clip(0).sum()
    >>> demand = GaussianProcess(mean=[10, 10], cov=[[1, 1], [1, 2]])
    >>> problem = tq.MultistageProblem(decide, cost)
    >>> policy = tq.RollingPolicy(tq.NestedDistanceTree(2), problem=problem).fit(demand)
    >>> round(policy.decision_, 1), round(policy.decide([13], [policy.decision_]), 1)
    (10.8, 13.8)
    """

    _is_policy = True

    def __init__(
        self,
        estimator: TreeEstimator,
        *,
        problem: BaseProblem,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.problem = problem
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the first tree, and solve it.

        Parameters
        ----------
        X : Process, paths or callable
            What the estimator's `fit` takes.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        planner = _checked_planner(self.problem)
        if not isinstance(self.estimator, TreeEstimator):
            raise TypeError(
                "estimator must be a tree estimator, such as NestedDistanceTree([4, 3, 2]), not a "
                f"{type(self.estimator).__name__}. In a Pipeline, make the policy the last step."
            )
        with progress(0.0 if self.verbose else None):
            fitted = clone(self.estimator).fit(X)
        nodes = DecisionNodes(fitted.tree_)
        if fitted.process_ is None and nodes.count > 1:
            raise MendableError(
                "A policy fits a new tree to whatever has happened, which needs a process, and "
                "given paths or a tree are none.",
                Phrase(
                    "Fit it to paths with a model, such as {} or {}.",
                    Option("model", "copula"),
                    Option("model", "auto"),
                ),
            )
        example = Paths(nodes.paths.values[:1], nodes.paths.labels)
        refit = LaterTrees.after(fitted, Seed.of(fitted.random_state).child("policy"))
        lookahead = Lookahead(fitted.process_, refit, example)
        self._rule = RollingRule.of(fitted.tree_, planner, lookahead, "On the first tree", None)
        self._solved_problem, self._origin = self.problem, fitted._origin
        self.estimator_, self.tree_ = fitted, fitted.tree_
        self.process_, self.model_ = fitted.process_, fitted.model_
        self.decision_ = deepcopy(self._rule.first)
        self.schedule_ = _schedule(planner.variables(example), nodes.seen)
        note_features(self, X, fitted.n_features_in_)
        return self

    def _rule_for(self, problem: BaseProblem, occasion: str, n_jobs: int | None) -> RollingRule:
        check_is_fitted(self)
        n_jobs = self.n_jobs if n_jobs is None else n_jobs
        if problem == self._solved_problem:
            return replace(self._rule, occasion=occasion, n_jobs=n_jobs)
        planner = _checked_planner(problem)
        return RollingRule.of(self.tree_, planner, self._rule.lookahead, occasion, n_jobs)

    def _rolling(self, occasion: str) -> RollingRule:
        check_is_fitted(self)
        return self._rule_for(self._solved_problem, occasion, None)

    @property
    def plan_(self) -> dict[int, Any]:
        """The best decisions on the first tree, by the number of the node that takes them.

        From a `PathProblem`, each leaf holds the variables that are chosen with hindsight.
        """
        return deepcopy(self._rolling("On the first tree").solution().decisions)

    def __dir__(self) -> list[str]:
        # scikit-learn reads whatever is listed here, and reading plan_ may solve at every node.
        is_solved = "_rule" in vars(self) and self._rule.solved
        return [name for name in object.__dir__(self) if is_solved or name != "plan_"]

    def decide(self, history: ArrayLike, taken: list[Any]) -> Any:
        """Return what to do next.

        Parameters
        ----------
        history : array_like of shape (t,) or (t, components)
            The stages seen so far, as in `Process.given`. With blocks, whole ones.
        taken : list
            The decisions so far, beginning with `decision_`: one for each stage or block seen.
            They may differ from those that the policy advised.

        Returns
        -------
        object
            The decision.

        Raises
        ------
        InfeasibleError
            If no decision is feasible.
        """
        rule = self._rolling("While deciding")
        if not isinstance(taken, list | tuple):
            raise TypeError("taken must be a list of the decisions so far, such as [decision_].")
        if not np.size(history) and not taken:
            return deepcopy(self._rule.first)
        return rule.decide(self._checked_history(history, len(taken), rule.seen), taken)

    def _checked_history(self, history: Any, n_taken: int, seen: list[int]) -> Array:
        if n_taken >= len(seen):
            raise ValueError(
                f"The policy takes {len(seen)} decision(s), and taken holds {n_taken} already. To "
                "plan further ahead, fit it again."
            )
        values = aligner_for(self).beginning(history) if np.size(history) else np.empty(0)
        if len(values) != seen[n_taken]:
            raise ValueError(
                f"After {n_taken} decision(s), the next is taken when {seen[n_taken]} stage(s) are "
                f"known, but the history has {len(values)}. Decisions fall after the stages {seen}."
            )
        return values

    def simulate(self, paths: Any) -> xr.Dataset:
        """Run the policy along each path. Paths with a common history share its solves.

        If it fails or is interrupted, the exception holds the result so far as its attribute
        ``simulation``, with NaN for what is unfinished. The next call with these paths goes on
        from there.

        Parameters
        ----------
        paths : array_like, DataFrame or DataArray
            Of shape (paths, stages) or (paths, stages, components), or the history that follows
            the fitted one, as in `assess`.

        Returns
        -------
        xarray.Dataset
            Over ``path``: the ``cost``, which is infinite where no decision was feasible, and the
            ``infeasible_stage`` after which that happened, or -1. ``decision`` is over ``path`` and
            ``variable``, with the coordinate ``after_stage``. Dicts and arrays are spread into
            single numbers, and a name that several decisions use gets their number, as ``x[0]``.
        """
        rolling = self._rolling("While simulating")
        given = as_paths(aligned(self, paths)[1])
        run = rolling.begun(laid_out_like(self.tree_, given))
        try:
            with progress(0.0 if self.verbose else None):
                rolling.finish(run)
        except BaseException as error:
            partial = vars(error)["simulation"] = run_dataset(rolling, run, given.names)
            error.add_note(
                f"{int(partial['cost'].count())} of {len(run.paths)} paths are finished. This "
                "exception holds them as its attribute simulation. Call simulate again to go on."
            )
            raise
        return run_dataset(rolling, run, given.names)

    def score(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the policy's cost on other data; see `Problem.score`.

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
        with progress(0.0 if self.verbose else None):
            return self.problem.score(self, X, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _checked_planner(problem: Any) -> Planner:
    if (planner := planner_of(check_problem(problem))) is None:
        raise TypeError(
            "A policy solves again after each stage, which a Problem(solve, cost) cannot. Use "
            "MultistageProblem(decide, cost), or PathProblem(build)."
        )
    return planner


def _schedule(variables: list[list[str]] | None, seen: list[int]) -> dict[str, list[str]] | None:
    moments = ["now", *(f"after stage {stage}" for stage in seen[1:]), "with hindsight"]
    return None if variables is None else dict(zip(moments, variables))
