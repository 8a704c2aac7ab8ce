"""What both policies do with a `StageProblem`: decide, operate and simulate."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array
from treequant._support._tasks import progress
from treequant.problem._held_out import aligned, aligner_for
from treequant.problem._problem import BaseProblem
from treequant.problem._rule import Decider, PolicyRule
from treequant.problem.programs._decisions import VALUE_AT_RISK, check_numbers
from treequant.problem.stages._model import HERE_AND_NOW, WAIT_AND_SEE, PeriodModel, StageModel
from treequant.problem.stages._results import periods_dataset
from treequant.problem.stages._rule import PeriodStart, StageRule
from treequant.problem.stages._states import State, flat_state
from treequant.series._paths import as_paths
from treequant.series.time._times import Times


class Policy(MetaEstimatorMixin, BaseEstimator, Decider):
    """Base of the estimators that decide again as the stages become known."""

    _is_policy = True
    estimator: Any
    problem: BaseProblem
    n_jobs: int | None
    verbose: bool
    model_: Any
    schedule_: dict[str, list[str]] | None
    _solved_problem: BaseProblem

    @abstractmethod
    def _prepare(self, X: Any) -> Self:
        """Fit, but leave out the first decision, which needs the problem's start."""

    @abstractmethod
    def _rule_for(self, problem: Any, occasion: str, n_jobs: int | None) -> PolicyRule: ...

    def _stage_rule(self) -> StageRule:
        check_is_fitted(self, "model_")
        rule = self._rule_for(self._solved_problem, "", None)
        if not isinstance(rule, StageRule):
            raise TypeError(
                "Only a StageProblem has a state and periods. For the model of a whole path, call "
                "decide(history, taken) or simulate."
            )
        return rule

    def _entered(self, history: Any) -> tuple[StageRule, Array, Times | None]:
        """Return the rule that follows a user's history, the history's values, and their times."""
        rule, aligner = self._stage_rule(), aligner_for(self)
        seen = (
            aligner.beginning(history) if np.size(history) else np.empty((0, aligner.n_components))
        )
        return rule, seen, aligner.labels.times

    def _decide_from(self, history: Any, state: Any) -> dict[str, float]:
        rule, seen, _ = self._entered(history)
        rule.stops(len(seen))
        if rule.is_over(len(seen)):
            raise ValueError(
                f"The history covers all {len(seen)} stages, so no period is left to decide. Fit "
                "the policy to the history up to now, and call decide([], state=state)."
            )
        return dict(_period_start(rule, seen, state).decided(rule).decision)

    def operate(self, history: Any, state: Any = None, taken: Any = None) -> xr.Dataset:
        """Run the last period of a history, now that its values are known. For a `StageProblem`.

        Parameters
        ----------
        history : array_like of shape (t,) or (t, components)
            The whole periods since the fit, as in `decide`.
        state : dict or DataArray, optional
            The state variables at that period's start, given as in the problem's ``start``, or as
            the ``state`` of the last result. In the first period, by default ``start``.
        taken : dict, optional
            The here-and-now variables that you chose for that period. By default, the policy's.

        Returns
        -------
        xarray.Dataset
            As from `simulate`, for this one period and without ``path``.

        Raises
        ------
        InfeasibleError
            If no decision is feasible.
        """
        rule, seen, times = self._entered(history)
        if not len(seen):
            raise ValueError("operate runs the last period of the history, which is empty.")
        stops = rule.stops(len(seen))
        before, actual = _period_start(rule, seen[: stops[-2]], state), rule.last_period(seen)
        if taken is not None:
            _check_taken(taken, actual)
        period = rule.run_period(actual, before, rule.outlook(seen), True, taken)
        number, times = np.array([len(stops) - 1]), times and times[stops[-2:-1]]
        return periods_dataset(rule, [[period]], number, times).isel(path=0)

    def simulate(self, paths: Any) -> xr.Dataset:
        """Run the policy along each path. Paths with a common history share its solves.

        If it fails or is interrupted, the exception holds the result so far as its attribute
        ``simulation``, with NaN for what is unfinished. The next call goes on from there.

        Parameters
        ----------
        paths : array_like, DataFrame or DataArray
            Of shape (paths, stages) or (paths, stages, components), or the history that follows
            the fitted one, as in `assess`.

        Returns
        -------
        xarray.Dataset
            Over ``path``: the ``cost``, which is infinite where no decision was feasible, and the
            ``infeasible_stage`` after which that happened, or -1.

            For a `StageProblem`, ``cost`` is the discounted total, less the end value of what is
            left. Over ``period`` there are the ``stage_cost``, the ``decision`` of each
            ``variable``, and for each ``state_variable`` its ``state`` at the period's end and its
            ``marginal_value``. That is what one more unit at the period's start would save, as
            expected when the period's first decision is made, with any integers held. It is NaN
            if neither more nor less is feasible. Each variable has its ``role``.

            For other problems, ``decision`` is over ``path`` and ``variable``, with the coordinate
            ``after_stage``. Dicts and arrays are spread into single numbers, and a name that
            several decisions use gets their number, as ``x[0]``.
        """
        check_is_fitted(self)
        return self._simulate(paths)

    def _simulate(self, paths: Any) -> xr.Dataset:
        given = as_paths(aligned(self, paths)[1])
        rule, laid_out = self._stage_rule().entered_by(given)
        starts, times = rule.stops(laid_out.values.shape[1])[:-1], laid_out.labels.times

        def so_far() -> xr.Dataset:
            runs = rule.known_runs(laid_out.values, with_marginals=True)
            result = periods_dataset(
                rule, runs, np.arange(len(starts)) + 1, times and times[starts]
            )
            ends = [[*starts, -1][len(run)] if run is not None else -1 for run in runs]
            names = np.array(given.names or range(len(runs)))
            return result.assign(infeasible_stage=("path", ends)).assign_coords(path=names)

        with self._handing_over(so_far):
            rule.runs(laid_out.values, with_marginals=True)
        result = so_far()
        rule.forget()
        return result

    @contextmanager
    def _handing_over(self, so_far: Callable[[], xr.Dataset]) -> Iterator[None]:
        """Show a simulation's progress, and let any exception carry what is finished."""
        try:
            with progress(0.0 if self.verbose else None):
                yield
        except BaseException as error:
            partial = vars(error)["simulation"] = so_far()
            error.add_note(
                f"{int(partial['cost'].count())} of {partial.sizes['path']} paths are finished. "
                "This exception holds them as its attribute simulation. Call simulate again to go "
                "on."
            )
            raise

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


def _period_start(rule: StageRule, seen: Array, state: Any) -> PeriodStart:
    if state is None and not len(seen):
        return rule.beginning
    if state is None:
        raise ValueError(
            "After the first period, give the state that you measured, as in state={'stock': 12}."
        )
    measured: State = flat_state(state, rule.model.layout, "state")
    return PeriodStart(rule.outlook(seen), measured)


def _check_taken(taken: Any, actual: PeriodModel) -> None:
    check_numbers(taken)
    if wrong := (taken.keys() - {VALUE_AT_RISK}) ^ actual.here_and_now.keys():
        raise ValueError(
            f"taken must hold the here-and-now variables {list(actual.here_and_now)} and no "
            f"others, but it {'holds' if min(wrong) in taken else 'lacks'} {min(wrong)!r}."
        )


def stage_schedule(model: StageModel) -> dict[str, list[str]]:
    """Name the first period's variables, other than the states, by when they are decided."""
    moments = {"before each period": HERE_AND_NOW, "once its values are known": WAIT_AND_SEE}
    return {
        moment: [name for name, its_role in model.roles.items() if its_role == role]
        for moment, role in moments.items()
    }
