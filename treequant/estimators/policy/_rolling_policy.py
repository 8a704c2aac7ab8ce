"""The policy that fits a new tree and solves again whenever something becomes known."""

from collections.abc import Callable
from copy import copy, deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._random import Seed
from treequant._support._tasks import progress
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.estimators._tree_base import TreeEstimator
from treequant.estimators.policy._base import Policy, stage_schedule
from treequant.estimators.policy._later_trees import LaterTrees
from treequant.estimators.policy._simulation import run_dataset
from treequant.problem._held_out import aligned, aligner_for, warn_if_rescaled
from treequant.problem._lookahead import Lookahead
from treequant.problem._planner import Planner
from treequant.problem._problem import BaseProblem, check_problem, planner_of, risk_of
from treequant.problem._rolling import RollingRule
from treequant.problem.stages._problem import StageProblem
from treequant.problem.stages._rolling import RollingStageRule
from treequant.problem.stages._rule import StageRule
from treequant.process._model import note_features
from treequant.series._paths import Paths, as_paths
from treequant.tree._decision_nodes import DecisionNodes


class RollingPolicy(Policy):
    """Decide on a tree, and again on a new tree whenever a stage or block becomes known.

    A solved tree has decisions at its nodes only, and a real path is at no node. This is the
    rolling-horizon policy: after t stages it fits a tree to the process given those stages, starts
    from the state or the decisions already taken, solves, and takes the root's decision. So it is
    non-anticipative. The horizon shrinks towards the end of the fit; in `backtest` it recedes.

    With the branching ``[4, 3, 2]``, the next tree branches ``[4, 3]``, and the last ``[4]``. A
    budget of leaves stays the same.

    Parameters
    ----------
    estimator : tree estimator
        It is cloned. Its ``blocks`` say when decisions are taken, and its ``random_state`` seeds
        all the trees. Its ``model`` must learn a process, so it cannot be "empirical".
    problem : StageProblem, PathProblem or MultistageProblem
        Your model.
    n_jobs : int, optional
        Processes that share the solves of `simulate` and `score`, which never changes the result.
        None follows `joblib.parallel_config`.
    verbose : bool, default=False
        Show progress bars.
    adjust : callable, optional
        ``adjust(tree)`` returns the tree to solve in place of each one that is fitted. For returns,
        pass `remove_arbitrage`.

    Attributes
    ----------
    decision_ : object
        What to do now. From a `StageProblem` or `PathProblem`, a dict of values by variable name.
    schedule_ : dict or None
        From a `PathProblem`, the names of the variables that are decided "now", "after stage 1" and
        so on, and "with hindsight" because no entry lists them. Check it: a list that is shifted
        by one stage lets the policy see the future. From a `StageProblem`, those that are decided
        before each period, and once its values are known.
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

    def __init__(
        self,
        estimator: TreeEstimator,
        *,
        problem: BaseProblem,
        n_jobs: int | None = None,
        verbose: bool = False,
        adjust: Callable[[xr.Dataset], xr.Dataset] | None = None,
    ) -> None:
        self.estimator = estimator
        self.problem = problem
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.adjust = adjust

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
        rule = self._prepare(X)._rule
        if isinstance(rule, StageRule):
            self.decision_ = dict(rule.beginning.decided(rule).decision)
            self.schedule_ = stage_schedule(rule.model)
        else:
            self.decision_ = deepcopy(rule.first)
            self.schedule_ = _schedule(rule.planner.variables(rule.lookahead.example), rule.seen)
        return self

    def _prepare(self, X: Any) -> Self:
        if not isinstance(check_problem(self.problem), StageProblem):
            _checked_planner(self.problem)
        if not isinstance(self.estimator, TreeEstimator):
            raise TypeError(
                "estimator must be a tree estimator, such as NestedDistanceTree([4, 3, 2]), not a "
                f"{type(self.estimator).__name__}. For a lattice, use SDDPPolicy. In a Pipeline, "
                "make the policy the last step."
            )
        with progress(0.0 if self.verbose else None):
            fitted = clone(self.estimator).fit(X)
        warn_if_rescaled(X)
        if self.adjust is not None:
            fitted.tree_ = self.adjust(fitted.tree_)
        nodes = DecisionNodes(fitted.tree_)
        if fitted.process_ is None and nodes.count > 1:
            raise FixableError(
                "A policy fits a new tree to whatever has happened, which needs a process, and "
                "given paths or a tree are none.",
                Phrase(
                    "Fit it to paths with a model, such as {} or {}.",
                    Option("model", "copula"),
                    Option("model", "auto"),
                ),
            )
        example = Paths(nodes.paths.values[:1], nodes.paths.labels)
        refit = LaterTrees.after(fitted, Seed.of(fitted.random_state).child("policy"), self.adjust)
        if risk_of(self.problem).weight:
            _warn_of_riskless_periods(refit)
        lookahead = Lookahead(fitted.process_, refit, example)
        self._rule = _new_rule(self.problem, fitted.tree_, lookahead, "On the first tree")
        self._solved_problem, self._origin = self.problem, fitted._origin
        self.estimator_, self.tree_ = fitted, fitted.tree_
        self.process_, self.model_ = fitted.process_, fitted.model_
        note_features(self, X, fitted.n_features_in_)
        return self

    def _rule_for(
        self, problem: BaseProblem, occasion: str, n_jobs: int | None
    ) -> RollingRule | RollingStageRule:
        check_is_fitted(self)
        if problem == self._solved_problem:
            rule = copy(self._rule)
        else:
            rule = _new_rule(problem, self.tree_, self._rule.lookahead, occasion)
        rule.n_jobs = self.n_jobs if n_jobs is None else n_jobs
        if isinstance(rule, RollingRule):
            rule.occasion = occasion
        return rule

    @property
    def plan_(self) -> dict[int, Any]:
        """The best decisions on the first tree, by the number of the node that takes them.

        From a `PathProblem`, each leaf holds the wait-and-see variables. From a `StageProblem`,
        the node that ends a period holds all the variables of that period.
        """
        check_is_fitted(self)
        rule = self._rule
        return deepcopy(rule.plan if isinstance(rule, StageRule) else rule.solution().decisions)

    def __dir__(self) -> list[str]:
        # scikit-learn reads whatever is listed here, and reading plan_ may solve at every node.
        rule = vars(self).get("_rule")
        is_solved = isinstance(rule, RollingRule) and rule.solved
        return [name for name in object.__dir__(self) if is_solved or name != "plan_"]

    def decide(self, history: ArrayLike, taken: Any = None, *, state: Any = None) -> Any:
        """Return what to do next.

        Parameters
        ----------
        history : array_like of shape (t,) or (t, components)
            The stages seen since the fit, as in `Process.given`. With blocks, whole ones.
        taken : list, optional
            Unless the problem is a `StageProblem`: the decisions so far, beginning with
            `decision_`, one for each stage or block seen. They may differ from those advised.
        state : dict or DataArray, optional
            For a `StageProblem`: the state variables as they are now, given as in its ``start``,
            or as the ``state`` from `operate`. Before the first period, by default ``start``.

        Returns
        -------
        object
            The decision. For a `StageProblem`, the next period's here-and-now variables by name.

        Raises
        ------
        InfeasibleError
            If no decision is feasible.
        """
        check_is_fitted(self)
        rule = self._rule_for(self._solved_problem, "While deciding", None)
        if isinstance(rule, StageRule):
            if taken:
                raise TypeError(
                    "A StageProblem needs no past decisions, but decide(history, state=)."
                )
            return self._decide_from(history, state)
        if state is not None:
            raise TypeError("Only a StageProblem has a state. Call decide(history, taken).")
        if not isinstance(taken, list | tuple):
            raise TypeError("taken must be a list of the decisions so far, such as [decision_].")
        if not np.size(history) and not taken:
            return deepcopy(rule.first)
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

    def _simulate(self, paths: Any) -> xr.Dataset:
        rule = self._rule_for(self._solved_problem, "While simulating", None)
        if isinstance(rule, StageRule):
            return super()._simulate(paths)
        given = as_paths(aligned(self, paths)[1])
        run = rule.begun(rule.laid_out(given))
        with self._handing_over(partial(run_dataset, rule, run, given.names)):
            rule.finish(run)
        result = run_dataset(rule, run, given.names)
        rule.forget()
        return result


def _new_rule(
    problem: Any, tree: xr.Dataset, lookahead: Lookahead, occasion: str
) -> RollingRule | RollingStageRule:
    if isinstance(problem, StageProblem):
        return RollingStageRule.of(problem, tree, lookahead)
    return RollingRule.of(tree, _checked_planner(problem), lookahead, occasion, None)


def _warn_of_riskless_periods(later: LaterTrees) -> None:
    """Say where a tail cannot be seen. A mean loses nothing by planning on the expected path."""
    if riskless := [str(block + 1) for block in later.unbranched]:
        warn(
            f"The problem has a tail, but the tree does not branch in period {listed(riskless)}, "
            "so the solver sees no risk there, and the decisions may be far too bold. Branch in "
            "every period, with fewer branches or longer blocks if need be."
        )


def _checked_planner(problem: Any) -> Planner:
    if (planner := planner_of(check_problem(problem))) is None:
        raise TypeError(
            "A policy solves again after each stage, which a Problem(solve, cost) cannot. Use "
            "StageProblem(stage), PathProblem(build) or MultistageProblem(decide, cost)."
        )
    return planner


def _schedule(variables: list[list[str]] | None, seen: list[int]) -> dict[str, list[str]] | None:
    moments = ["now", *(f"after stage {stage}" for stage in seen[1:]), "with hindsight"]
    return None if variables is None else dict(zip(moments, variables))
