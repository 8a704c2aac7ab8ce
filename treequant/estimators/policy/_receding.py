"""Fitting a policy anew at each period of a history, to the past alone."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._warnings import warn
from treequant.estimators.policy._base import Policy
from treequant.problem._held_out import aligner_for
from treequant.problem.stages._problem import StageProblem
from treequant.problem.stages._rule import StageRule
from treequant.process._model import Model
from treequant.process._process import Process
from treequant.process._registry import make_model
from treequant.process.laws._choice import as_law
from treequant.series._blocks import Blocks
from treequant.series._frames import as_pandas
from treequant.series._paths import as_paths, as_series, as_table
from treequant.series.time._local import local_blocks
from treequant.series.time._parsing import as_dates
from treequant.series.time._times import Times


@dataclass(frozen=True)
class Record:
    """A history as its user gave it, with a row for each time."""

    table: Any
    values: Array
    dates: Times | None

    @classmethod
    def of(cls, history: Any) -> "Record":
        """Read a history."""
        table = as_table(history) if isinstance(history, xr.DataArray) else as_pandas(history)
        values, _, times = as_series(table, gaps=True)
        if not isinstance(table, pd.Series | pd.DataFrame):
            return cls(values[:, 0] if np.ndim(table) == 1 else values, values, None)
        dates = times if times is not None and times.is_dated else None
        return cls(table if dates is None else table.set_axis(dates.index), values, dates)

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, start: int, stop: int) -> Any:
        """Return a copy of some rows, through which no later ones can be reached."""
        is_array = isinstance(self.table, np.ndarray)
        return (self.table if is_array else self.table.iloc)[start:stop].copy()

    def label(self, row: int) -> str:
        """Name a row."""
        return f"row {row}" if self.dates is None else str(self.dates[row : row + 1])

    def row_of(self, first: Any) -> int:
        """Return the row at which a backtest starts."""
        row = int(first) if isinstance(first, Integral) else self._first_row_from(first)
        row += len(self) if row < 0 else 0
        if not 0 < row < len(self):
            raise ValueError(
                f"first={first!r} must leave some rows to learn from and some to run, but the "
                f"history goes from {self.label(0)} to {self.label(len(self) - 1)}. A whole number "
                "counts rows; give a year as text."
            )
        if (missing := np.isnan(self.values[row:]).any(axis=1)).any():
            raise ValueError(
                f"The history has NaN at {self.label(row + int(missing.argmax()))}, where a period "
                "is to be run. Fill it in, or end the history before it."
            )
        return row

    def _first_row_from(self, first: Any) -> int:
        if self.dates is None:
            raise ValueError(
                f"The history has no dates, so first must count rows, not be {first!r}."
            )
        if isinstance(self.dates.index, pd.PeriodIndex):
            return int(self.dates.index.searchsorted(pd.Period(first, self.dates.index.freq)))
        if (dates := as_dates(pd.Index([first]))) is None:
            raise ValueError(f"first must be a date such as '2024-01-31', not {first!r}.")
        start = Times(dates).dates[0]
        is_local = start.tz is None or self.dates.zone is None
        later = (
            self.dates.local >= start.tz_localize(None) if is_local else self.dates.dates >= start
        )
        return int(np.append(later, True).argmax())


class Planned(NamedTuple):
    """A rule, and the stages that it has seen by the end of one period."""

    rule: StageRule
    seen: Array
    length: int  # of that period


class Receding:
    """A policy that is fitted anew for each period."""

    def __init__(self, policy: Any, record: Record, forecast: Callable[[Any], Any] | None) -> None:
        self._steps = (
            clone(policy[:-1]) if isinstance(policy, Pipeline) and len(policy) > 1 else None
        )
        last = policy[-1] if isinstance(policy, Pipeline) else policy
        if not isinstance(last, Policy) or not isinstance(last.problem, StageProblem):
            raise TypeError(
                "backtest carries a state from period to period, so it needs a policy for a "
                "StageProblem, such as RollingPolicy(estimator, problem=StageProblem(stage))."
            )
        self.policy, self._record, self._forecast = last, record, forecast
        self._chosen: Model | None = None
        # An endless policy and the row that it starts from, once it is fitted.
        self._endless: tuple[Policy, int] | None = None

    def period_at(self, row: int) -> Planned | None:
        """Return the plan for the period that starts at a row, unless the history ends in it."""
        if self._endless is None:
            fitted = self._fitted(row)
            if not fitted._stage_rule().is_endless:
                return self._first_period(fitted, row)
            self._endless = fitted, row
        fitted, start = self._endless
        rule, seen, _ = fitted._entered(self._record.rows(start, row + 1))
        return Planned(rule, seen, 1)

    def _first_period(self, fitted: Policy, row: int) -> Planned | None:
        rule, record, aligner = fitted._stage_rule(), self._record, aligner_for(fitted)
        length = len(rule.periods[0])
        if row + length > len(record):
            return None
        rows = record.rows(row, row + length)
        if record.dates is not None and _has_gaps(record.dates, row - 1, row + length):
            warn(
                f"Dates are left out before the end of the period at {record.label(row)}, which "
                "was planned as if its rows followed at once."
            )
            rows = rows.reset_index(drop=True)
        elif record.dates is not None and aligner.labels.times is not None:
            aligner = aligner.following_a_history()
        return Planned(rule, aligner.beginning(rows), length)

    def _fitted(self, row: int) -> Policy:
        if self.policy.estimator is None:  # it was fitted to a lattice, and cannot learn
            if not self.policy._stage_rule().is_endless:
                raise ValueError("To be fitted anew in a backtest, the policy needs an estimator.")
            return self.policy
        past = self._record.rows(0, row)
        source = past if self._forecast is None else self._forecast(past)
        source = source if self._steps is None else clone(self._steps).fit_transform(source)
        if self._chosen is not None:
            try:
                return self._prepared(source, self._chosen, row)
            except ValueError as error:
                warn(f"At {self._record.label(row)}, the model had to be chosen again. {error}")
        fitted = self._prepared(source, self.policy.estimator.model, row)
        chosen = getattr(fitted.model_, "model_", None)
        self._chosen = chosen if isinstance(chosen, Model) else None
        return fitted

    def _prepared(self, source: Any, model: Any, row: int) -> Policy:
        policy = clone(self.policy).set_params(verbose=False, estimator__model=model)
        estimator = policy.estimator
        learns_history = self._forecast is None and self._steps is None
        if learns_history:
            estimator.model = make_model(model, Seed.of(estimator.random_state).child("fit"))
            n_stages = _horizon(estimator)
        elif isinstance(source, Process):
            n_stages = as_law(source).n_stages
        else:
            n_stages = as_paths(source).values.shape[1]
        blocks, dates = Blocks.of(getattr(estimator, "blocks", None), n_stages), self._record.dates
        if blocks is not None and dates is not None and dates.zone is not None:
            stretches = local_blocks(dates[:row], estimator.blocks, n_stages, learns_history)
            estimator.blocks, n_stages = stretches, sum(stretches)
        if learns_history:
            estimator.model.set_params(horizon=n_stages)
        return policy._prepare(source)  # type: ignore[no-any-return]


def _has_gaps(dates: Times, start: int, stop: int) -> bool:
    return dates.positions is None or bool(np.diff(dates.positions[start:stop]).max() > 1)


def _horizon(estimator: Any) -> int:
    """Return the stages that an estimator looks ahead, when it learns from one history."""
    parameters = estimator.model.get_params()
    if "horizon" not in parameters:
        raise ValueError(
            f"{type(estimator.model).__name__} learns from paths, not from a history. Pass "
            "make_pipeline(Windows(length), policy), or a forecast."
        )
    if parameters["horizon"] is not None:
        return int(parameters["horizon"])
    blocks, branching = (getattr(estimator, name, None) for name in ("blocks", "branching"))
    if blocks is not None and not isinstance(blocks, Integral):
        return int(sum(blocks))
    if isinstance(branching, list | tuple) and ... not in branching:
        return len(branching) * int(blocks or 1)
    raise ValueError(
        "A backtest must know how far to look ahead. Give the estimator a model with a horizon, "
        "such as model=VARModel(horizon=8)."
    )
