"""Running a policy over a history, as it would have been run then."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._tasks import progress, shown, without_bars
from treequant._support._warnings import warn, warn_once_of_each, warnings_held
from treequant.estimators.policy._receding import Receding, Record
from treequant.numerics._estimate import Sample
from treequant.problem._errors import InfeasibleError
from treequant.problem._lookahead import mean_path
from treequant.problem.stages._results import periods_dataset
from treequant.problem.stages._rule import Period, PeriodStart, StageRule
from treequant.studies._verdict import backtest_verdict

# Seconds after which a bar is shown, unless the policy is verbose.
_BAR_DELAY = 2.0


def backtest(
    policy: Any,
    history: Any,
    first: Any,
    forecast: Callable[[Any], Any] | None = None,
    baseline: Any = None,
) -> xr.Dataset:
    """Run a policy over a history with a receding horizon, and say what it would have saved.

    Before each period it fits the policy to the past alone, and decides from the state that the
    last period left. Then the period's real values become known, and it operates. The first
    period starts from the problem's ``start``. Blocks follow local time, so a block of 24 hours
    has 23 or 25 when daylight saving time begins or ends. `AutoModel` chooses once. An `SDDPPolicy`
    with a cycle is fitted once.

    An infeasible period ends the run, with a warning that names it, and the cost is then infinite.
    If the run fails or is interrupted, the exception holds the finished periods as its attribute
    ``backtest``.

    Parameters
    ----------
    policy : RollingPolicy or SDDPPolicy, or a Pipeline that ends in one
        For a `StageProblem`. It is cloned. Its statistical model's ``horizon`` says how far it
        looks ahead; without one, the length of its branching does.
    history : Series, DataFrame, DataArray or array_like
        Of shape (time,) or (time, components), oldest first.
    first : date or int
        Where the first period begins: a date of the history, or the number of rows before it.
    forecast : callable, optional
        ``forecast(past)`` returns the process or the paths of the stages to come, as from
        `forecast_process`. It gets only the rows before the period. By default the policy learns
        from those rows.
    baseline : policy, optional
        The policy to compare with, with the same periods. By default the same policy, planning on
        the expected path.

    Returns
    -------
    xarray.Dataset
        The variables of `RollingPolicy.simulate`, over ``period``. The baseline's are
        ``baseline_cost``, ``baseline_stage_cost`` and ``baseline_state``. ``saving`` is its cost
        less the policy's. The ``saving_standard_error`` comes from the periods' paired costs, and
        allows for their autocorrelation. A policy can look cheap by ending empty, so compare the
        last states, or give the problem an ``end_value``. The attribute ``verdict`` says the main
        figures in words.

    See Also
    --------
    assess : Many paths from one start.

    Examples
    --------
    >>> import numpy as np
    >>> import pyomo.environ as pyo
    >>> import treequant as tq
    >>> def stage(demand):  # order at 1 before the demand is known, or rush in at 4
    ...     m = pyo.ConcreteModel()
    ...     m.before, m.after, m.order, m.rush = (pyo.Var(bounds=(0, None)) for _ in range(4))
    ...     m.met = pyo.Constraint(expr=m.after == m.before + m.order + m.rush - demand.item())
    ...     m.cost = pyo.Objective(expr=m.order + 4 * m.rush + 0.5 * m.after)
    ...     return tq.Stage(m, state={"stock": (m.before, m.after)}, here_and_now=[m.order])
    >>> problem = tq.StageProblem(stage, start={"stock": 0})
    >>> policy = tq.RollingPolicy(tq.NestedDistanceTree([5, 2], model="var"), problem=problem)
    >>> demand = np.random.default_rng(0).normal(50, 10, size=60)
    >>> tq.backtest(policy, demand, first=50)["stage_cost"].shape
    (10,)
    """
    record = Record.of(history)
    row = record.row_of(first)
    ours = Receding(policy, record, forecast)
    theirs = None if baseline is None else Receding(baseline, record, forecast)
    walk = _Walk(record, row, ours, theirs)
    try:
        with warnings_held() as held, progress(0.0 if ours.policy.verbose else _BAR_DELAY):
            for _ in shown(walk.rows(), len(record) - row, "backtesting"):
                pass
    except BaseException as error:
        if walk.policy.periods:
            vars(error)["backtest"] = walk.result()
            error.add_note(
                f"{len(walk.starts)} period(s) are finished. This exception holds them as its "
                "attribute backtest."
            )
        raise
    finally:
        warn_once_of_each(held)
    if not walk.starts:
        raise ValueError(f"The history holds no whole period from {first} on. Start earlier.")
    return walk.result()


class _Account:
    """The periods that one policy has run."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.periods: list[Period] = []
        self.rule: StageRule | None = None
        self.is_infeasible = False

    def next_period(
        self, rule: StageRule, seen: Any, label: str, with_marginals: bool
    ) -> list[Period]:
        """Return the period that ends `seen`; none if this or an earlier one is infeasible."""
        self.rule, model = self.rule or rule, rule.model
        if self.is_infeasible:
            return []
        # The horizon recedes, so any value at risk is chosen anew.
        left = self.periods[-1].state if self.periods else model.start
        state = {name: left[name] for name in model.state_names}
        before = PeriodStart(rule.outlook(seen[: rule.stops(len(seen))[-2]]), state)
        try:
            period = rule.run_period(
                rule.last_period(seen), before, rule.outlook(seen), with_marginals
            )
        except InfeasibleError as error:
            if not self.periods and isinstance(error, ValueError):  # the problem's start
                raise
            self.is_infeasible = True
            warn(f"{self.name} is infeasible in {label}, so its run ends there. {error}")
            return []
        return [period._replace(state={name: period.state[name] for name in state})]


class _Walk:
    """A policy and its baseline, on their way through a history."""

    def __init__(self, record: Record, row: int, ours: Receding, theirs: Receding | None) -> None:
        self.record, self.row, self.ours, self.theirs = record, row, ours, theirs
        self.policy, self.baseline = _Account("The policy"), _Account("The baseline")
        self.starts: list[int] = []

    def rows(self) -> Iterator[int]:
        """Run period after period, and yield once for each row that is done."""
        while self.row < len(self.record) and not self.policy.is_infeasible:
            with without_bars():
                length = self._run_period()
            if not length:
                return
            self.row += length
            yield from range(length)

    def _run_period(self) -> int:
        """Return the period's number of rows, or 0 if the history ends within it."""
        if (found := self.ours.period_at(self.row)) is None:
            return 0
        rule, seen, length = found
        other = found._replace(rule=rule.on_one_path(mean_path))  # type: ignore[arg-type]
        if self.theirs is not None:
            if (given := self.theirs.period_at(self.row)) is None or given.length != length:
                raise ValueError(
                    "The baseline must have the policy's periods. Give it the same blocks."
                )
            other = given
        label = f"period {len(self.starts) + 1} ({self.record.label(self.row)})"
        own = self.policy.next_period(rule, seen, label, with_marginals=True)
        compared = self.baseline.next_period(other.rule, other.seen, label, with_marginals=False)
        self.policy.periods += own
        self.baseline.periods += compared
        self.starts.append(self.row)
        return length

    def result(self) -> xr.Dataset:
        """Return the periods so far."""
        numbers, times = np.arange(len(self.starts)) + 1, self.record.dates
        ours, theirs = (
            periods_dataset(x.rule, [x.periods], numbers, times and times[self.starts]).isel(path=0)
            for x in (self.policy, self.baseline)
            if x.rule is not None
        )
        states = theirs["state"].reindex(state_variable=ours["state_variable"])
        saving = float(theirs["cost"]) - float(ours["cost"])
        result = ours.assign(
            baseline_cost=theirs["cost"],
            baseline_stage_cost=theirs["stage_cost"],
            baseline_state=states,
            saving=saving,
            saving_standard_error=self._standard_error(
                saving, theirs["stage_cost"] - ours["stage_cost"]
            ),
        )
        name = "planning on the expected path" if self.theirs is None else "the baseline"
        return result.assign_attrs(verdict=backtest_verdict(result, name))

    def _standard_error(self, saving: float, by_period: xr.DataArray) -> float:
        if not np.isfinite(saving) or self.policy.rule is None:
            return np.inf
        count = len(by_period)
        parts = by_period.values * self.policy.rule.model.discount ** np.arange(count)
        parts[-1] += saving - parts.sum()  # the end values
        return count * Sample(parts, np.full(count, 1 / count), in_a_row=True).mean().error
