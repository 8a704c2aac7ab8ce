"""The policy of cuts on a lattice."""

import time
from copy import copy
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_count
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import progress, with_status
from treequant._support._warnings import warn
from treequant.distance._locate import last_state
from treequant.estimators._lattice_base import LatticeEstimator
from treequant.estimators.policy._base import Policy, stage_schedule
from treequant.problem._held_out import aligner_for, warn_if_rescaled
from treequant.problem._problem import BaseProblem, check_problem
from treequant.problem.cuts._dataset import add_cuts, signatures_of, with_cuts, without_cuts
from treequant.problem.cuts._graph import PolicyGraph, read_models
from treequant.problem.cuts._passes import Passes
from treequant.problem.cuts._rule import CutRule
from treequant.problem.cuts._training import Check, Training
from treequant.problem.stages._problem import StageProblem, model_of
from treequant.problem.stages._rule import labelled_periods
from treequant.process._model import note_features
from treequant.series._aligner import Origin
from treequant.series._paths import Paths
from treequant.series._so_far import as_one_history
from treequant.series.seasons._history import History
from treequant.series.time._times import Times
from treequant.tree._lattice import Lattice, aligner_of, is_lattice
from treequant.tree._memory import Memory, weights_of

# A gap below this is the solver's rounding.
_EXACT = 1e-7


class SDDPPolicy(Policy):
    """Solve a `StageProblem` on a lattice, by stochastic dual dynamic programming (SDDP).

    Training finds cuts: linear lower bounds on the cost from each stage and lattice state on. The
    policy then solves one small program a period, with the real values, and the cuts of the state
    that `locate` gives. So long horizons are cheap, and a lattice with a ``cycle`` gives an endless
    one. The model must be linear. It needs no bound on the future cost, and no complete recourse.
    With integers, the cuts come from the relaxation, and the decisions are whole.

    The bound and the gap are those on the lattice. Only `assess` and `backtest` speak of the real
    process.

    Parameters
    ----------
    estimator : lattice estimator, optional
        It is cloned. Without one, `fit` takes a lattice, or the ``cuts_`` of another policy.
    problem : StageProblem
        Your model, without a tail. A cycle needs a discount below 1.
    tolerance : float, default=0.01
        Stop once the policy costs at most this share more than the lower bound, with 95 %
        confidence. With integers, stop once the bound cannot rise by more than this share.
    max_iter : int, optional
        The most forward and backward passes. With 0, given cuts are used as they are.
    time_limit : float, optional
        The seconds after which training stops. The gap is then measured once more.
    random_state : int, Generator or RandomState, default=0
        Seeds the passes, and the estimator if that has no seed of its own.
    n_jobs : int, optional
        Processes that share the paths of `simulate` and `score`, which never changes the result.
    verbose : bool, default=False
        Show the bound and the gap while training, and progress bars.

    Attributes
    ----------
    decision_ : dict
        The first period's here-and-now variables.
    lower_bound_ : float
        No policy costs less on the lattice, on average.
    gap_ : float
        The share of that by which this policy costs more there, at most, with 95 % confidence.
    log_ : xarray.Dataset
        Over ``iteration``: ``seconds``, ``lower_bound``, the estimated ``gap``, its ``gap_bound``,
        and ``n_cuts``. `treequant.plot.policy` draws it.
    cuts_ : xarray.Dataset
        The lattice with its cuts, for `save`.
    lattice_ : xarray.Dataset
    schedule_ : dict
        The variables that are decided before each period, and once its values are known.
    estimator_, process_, model_
        As in `RollingPolicy`; None if `fit` got a lattice.

    See Also
    --------
    RollingPolicy : For nonlinear models, tails, and forecasts that change each period.

    References
    ----------
    M. Pereira and L. Pinto, "Multi-stage stochastic optimization applied to energy planning",
    Mathematical Programming 52, 1991.

    N. Löhndorf and A. Shapiro, "Modeling time-dependent randomness in stochastic dual dynamic
    programming", European Journal of Operational Research 273, 2019.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> def stage(inflow):  # meet a demand of 10 with water, or else with fuel at 5
    ...     m = pyo.ConcreteModel()
    ...     m.before, m.after, m.water = (pyo.Var(bounds=(0, 10)) for _ in range(3))
    ...     m.balance = pyo.Constraint(expr=m.after <= m.before + inflow.item() - m.water)
    ...     m.cost = pyo.Objective(expr=5 * (10 - m.water))
    ...     return tq.Stage(m, state={"stored": (m.before, m.after)})
    >>> problem = tq.StageProblem(stage, start={"stored": 2})
    >>> inflow = GaussianProcess(mean=[6, 6], cov=[[1, 0], [0, 1]])
    >>> lattice = tq.NestedDistanceLattice(3, match_moments="marginals")
    >>> policy = tq.SDDPPolicy(lattice, problem=problem).fit(inflow)
    >>> round(policy.lower_bound_), round(policy.operate([7])["marginal_value"].item(), 2)
    (30, 5.0)
    """

    def __init__(
        self,
        estimator: LatticeEstimator | None = None,
        *,
        problem: StageProblem,
        tolerance: float = 0.01,
        max_iter: int | None = None,
        time_limit: float | None = None,
        random_state: RandomState = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.problem = problem
        self.tolerance = tolerance
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the lattice, and train. After Ctrl-C, the policy holds the cuts so far.

        Parameters
        ----------
        X : Process, paths, callable or xarray.Dataset
            What the estimator's `fit` takes; a lattice; or ``cuts_``, to go on from. Those must
            be for the same problem, but its ``start`` may differ.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        rule = self._prepare(X)._rule
        self.decision_ = dict(rule.beginning.decided(rule).decision)
        return self

    def _prepare(self, X: Any) -> Self:
        problem, seed = _checked_problem(self.problem), Seed.of(self.random_state)
        max_iter = np.inf if self.max_iter is None else check_count(self.max_iter, "max_iter", 0)
        seconds = np.inf if self.time_limit is None else _check_size(self.time_limit, "time_limit")
        tolerance = _check_size(self.tolerance, "tolerance")
        with progress(0.0 if self.verbose else None):
            data = self._fit_lattice(X, seed)
            began = time.perf_counter()
            rule, passes, signatures = _untrained(problem, data)
            if has_cuts := "cut_coefficient" in data.variables:
                add_cuts(rule.graph, data, signatures)
            training = Training(passes, tolerance, seed.child("training"), began)
            try:
                for _ in with_status(training.run(max_iter, began + seconds), "training", _status):
                    pass
            except KeyboardInterrupt as error:
                training.note_interruption()
                self._keep(rule, data, signatures, training.log)
                vars(error)["estimator"] = self
                error.add_note(
                    "The policy holds the cuts so far. This exception holds it as its attribute "
                    "estimator."
                )
                raise
        self._keep(rule, data, signatures, training.log)
        if self.gap_ > max(tolerance, _EXACT) and not (has_cuts and max_iter == 0):
            _warn_of_the_gap(training, self.gap_)
        return self

    def _fit_lattice(self, X: Any, seed: Seed) -> xr.Dataset:
        """Return the lattice, with any cuts and, for a cycle, the end of its history."""
        if is_lattice(X):
            self.estimator_ = self.process_ = self.model_ = None
            self._origin = aligner_of(X).origin
            return X  # type: ignore[no-any-return]
        if not isinstance(self.estimator, LatticeEstimator):
            raise TypeError(
                "estimator must be a lattice estimator, such as NestedDistanceLattice(30), unless "
                "fit gets a lattice. For trees, use RollingPolicy."
            )
        fitted = clone(self.estimator)
        if fitted.random_state is None:
            fitted.set_params(random_state=seed.child("lattice").integer())
        lattice = fitted.fit(X).lattice_
        warn_if_rescaled(X)
        self.estimator_, self.process_, self.model_ = fitted, fitted.process_, fitted.model_
        self._origin: Origin = fitted._origin
        note_features(self, X, fitted.n_features_in_)
        if fitted.cycle is None or not self._origin.has_horizon:
            return lattice  # type: ignore[no-any-return]
        recent = History.read(X).values[-lattice.sizes.get("lag", 1) :]
        gaps = np.flatnonzero(np.isnan(recent).any(axis=1))
        recent = recent[gaps.max(initial=-1) + 1 :]
        return lattice.assign(recent_value=(("recent", "component"), recent))  # type: ignore[no-any-return]

    def _keep(self, rule: CutRule, data: xr.Dataset, signatures: Array, log: list[Check]) -> None:
        self._rule = replace(rule, process=self.process_)
        self._solved_problem = self.problem
        self.lattice_, self.schedule_ = rule.result, stage_schedule(rule.model)
        self.cuts_ = with_cuts(data, rule.graph, signatures)
        if len(rule.before):
            self.cuts_["recent_value"] = ("recent", "component"), rule.before
        self.lower_bound_, self.gap_ = log[-1].lower_bound, log[-1].gap_bound
        latest = {check.iteration: check for check in log}.values()
        columns = {name: ("iteration", list(x)) for name, x in zip(Check._fields, zip(*latest))}
        self.log_ = xr.Dataset(columns)

    def _rule_for(self, problem: BaseProblem, occasion: str, n_jobs: int | None) -> CutRule:
        check_is_fitted(self, "cuts_")
        rule = copy(self._rule)
        if problem != self._solved_problem:
            rule, _, signatures = _untrained(_checked_problem(problem), self.cuts_)
            add_cuts(rule.graph, self.cuts_, signatures)
            rule.process = self.process_
        rule.n_jobs = self.n_jobs if n_jobs is None else n_jobs
        return rule

    def _entered(self, history: Any) -> tuple[CutRule, Array, Times | None]:
        rule = self._rule_for(self._solved_problem, "", None)
        if not rule.is_endless or not np.size(history):
            _, seen, times = super()._entered(history)
        else:
            aligner = aligner_for(self)
            path = as_one_history(history, aligner.labels, aligner.n_components)
            rule, paths = rule.entered_by(path)
            seen, times = paths.values[0], paths.labels.times
        if len(seen):
            rule.stops(len(seen))
            rule.warn_if_strange(seen[None], len(seen) - 1)
        return rule, seen, times

    def decide(self, history: ArrayLike, state: Any = None) -> dict[str, float]:
        """Return the here-and-now variables of the period after a history.

        Parameters
        ----------
        history : array_like of shape (t,) or (t, components)
            The stages seen since the fit. A dated history may enter a cycle at any time.
        state : dict or DataArray, optional
            As in `RollingPolicy.decide`.

        Returns
        -------
        dict
            By variable name.

        Raises
        ------
        InfeasibleError
            If no decision is feasible.
        """
        return self._decide_from(history, state)


def _checked_problem(problem: Any) -> StageProblem:
    if not isinstance(check_problem(problem), StageProblem):
        raise TypeError(
            f"SDDPPolicy needs state variables, which a {type(problem).__name__} does not have. "
            "Write the model of one period as a StageProblem, or use RollingPolicy."
        )
    if problem.tail is not None:
        raise ValueError("SDDPPolicy minimizes the mean cost. For a tail, use RollingPolicy.")
    return problem  # type: ignore[no-any-return]


def _check_size(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be a number of at least 0, not {value!r}.")
    return float(value)


def _untrained(problem: StageProblem, data: xr.Dataset) -> tuple[CutRule, Passes, Array]:
    """Read a problem on a lattice. Return its rule, its passes, and its models' signatures."""
    result = without_cuts(data)
    lattice = Lattice.from_dataset(result)
    if lattice.wrap is not None and problem.discount == 1:
        raise ValueError(
            "A cycle never ends, so its cost needs a discount below 1, such as discount=0.99."
        )
    first_states = np.array([states[0] for states in lattice.states])
    periods = labelled_periods(Paths(first_states[None], lattice.labels))
    model = model_of(problem, periods[0])
    if not model.solver.is_highs:
        raise ValueError("SDDPPolicy solves with HiGHS. Leave solver out, or use RollingPolicy.")
    models = read_models(model, lattice, periods)
    before = first_states[:0]
    if "recent_value" in data.variables:
        before = data["recent_value"].transpose("recent", "component").values
    rule = CutRule(
        result=result,
        model=model,
        periods=periods,
        lattice=lattice,
        locate=partial(last_state, lattice, Memory.of(result), weights_of(result)),
        before=before,
        graph=PolicyGraph.of(model, lattice, models),
    )
    first = rule.position(before[:0])[1]
    assert first is not None
    return rule, Passes(rule.graph, lattice, models, first), signatures_of(model, models)


def _status(check: Check) -> str:
    return f"bound {check.lower_bound:.6g}, gap {check.gap:.2%}"


def _warn_of_the_gap(training: Training, gap: float) -> None:
    reached = (
        f"a gap of up to {gap:.2%} on the lattice, above the tolerance of {training.tolerance:.2%}"
    )
    if np.isinf(gap):
        reached = "no bound on the gap, as when the policy is infeasible on some path"
    if training.has_converged:
        warn(
            f"The bound has stalled, with {reached}. Cuts do not see that variables are whole. "
            "Tighten large coefficients, as in x <= 1000 * y, or compare with RollingPolicy."
        )
    else:
        warn(
            f"Training stopped after {training.iteration:,} iterations with {reached}. Raise "
            "max_iter or time_limit, or go on from the cuts, with fit(policy.cuts_)."
        )
