"""The contract of models: estimators that learn a process."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from treequant._support._checks import Array, check_count, check_draws
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._warnings import warn
from treequant.process._backtest import energy_scores, rolling_origins
from treequant.process._process import Process
from treequant.process._seasons import (
    AUTO,
    Seasonal,
    check_season,
    is_season,
    season_advice,
    warn_if_ignored,
)
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law
from treequant.series._aligner import Origin, later_history, out_of_reach
from treequant.series._labels import Labels
from treequant.series._paths import as_paths, check_not_a_history
from treequant.series.seasons._detection import Season, find_season
from treequant.series.seasons._history import History

SIMULATED_PATHS = 10_000
# Paths that stand for a process in its energy score.
_DRAWS = 1024
_ORIGINS = 32
# Before a simulator is asked for more paths, two show their size. They are then copied often.
_MANY_PATHS, _COPIES = 10**6, 8


class Model(BaseEstimator, ABC):
    """Base class of the scikit-learn estimators that learn a `Process` from data.

    A subclass implements `learn`. If it has a parameter ``horizon`` that is set, `fit` reads one
    long history, (time, components), and passes it to `learn` as a single path. If it has a
    parameter ``season``, `fit` works out ``season_`` and ``periodic_`` before it calls `learn`.
    A value other than None, "auto" or a number of steps is left to the subclass.

    Attributes
    ----------
    process_class : type or None
        Class attribute: the process that a TOML file with this plugin's name describes.
    learns_windows : bool
        Class attribute, for a `learn` that knows only paths. With ``horizon``, it then gets windows
        of the history, a season apart, and the process goes on from the last observation.
    learns_calendar : bool
        Class attribute, for a `learn` that takes a whole history and makes use of ``calendar_``.
    cycles_ : tuple of str
        The cycles that the model follows, such as ``("day", "week", "year")``.
    season_ : int or None
        The period that ``season`` gives, or that "auto" found. Of a day and a week it is the
        week's, and it is the year's only if there is no other.
    calendar_ : object or None
        Set where counting steps cannot follow the cycles. ``calendar_.profile(series)`` gives the
        ``level`` and ``spread`` of each row and then of each stage, and the rows' ``residuals``.
    periodic_ : bool
        Whether "auto" found that the spread changes with the season too.
    nonnegative_ : ndarray of int
        The components whose data never go below zero. An estimator warns if its nodes do.
    reason_ : str
        What `learn` chose or inferred, if it sets this. The command line prints it.
    process_ : Process
        The result of `fit`, with the data's labels.
    n_features_in_ : int
        The length of the data's second axis.
    """

    process_class: ClassVar[type[Process] | None] = None
    learns_windows: ClassVar[bool] = False
    learns_calendar: ClassVar[bool] = False
    # A subclass that does not have these as parameters learns from paths, with no cycle.
    horizon: int | None = None
    season: Any = 1
    # One that has a `fit` of its own sets none of these.
    periodic_: bool = False
    cycles_: tuple[str, ...] = ()
    calendar_: Any = None
    reason_: str = ""
    nonnegative_: Array = np.empty(0, dtype=np.int64)
    _treequant_seasonal = Seasonal(np.empty((0, 1)), {})

    @abstractmethod
    def learn(self, paths: Array) -> Process:
        """Return the process that these paths suggest.

        Parameters
        ----------
        paths : ndarray of shape (paths, stages, components)
            Finite values. If the model's tags allow NaN, that marks a gap.

        Returns
        -------
        Process
        """

    def fit(self, X: Any, y: None = None) -> Self:
        """Learn a process.

        Parameters
        ----------
        X : array_like, DataFrame or DataArray
            Paths, of shape (paths, stages) or (paths, stages, components).
        y : None
            Ignored.

        Returns
        -------
        self
        """
        horizon = self.horizon
        if horizon is None:
            values, labels = self.__read_paths(X)
            process = self.__checked_learn(values)
        else:
            history = self.__past = self.__read_history(X)
            values, labels = (
                history.values[None],
                history.future_labels(check_count(horizon, "horizon")),
            )
            process = self.__continued(history)
            self.__warn_of_lost_cycles(history)
        self.process_ = process.with_labels(labels.components, labels.stages)
        self.nonnegative_ = np.flatnonzero(~(values < 0).any(axis=(0, 1)))
        note_features(self, X, values.shape[1 if horizon is None else 2])
        return self

    # Names with one underscore belong to the subclasses, whose authors cannot know ours.
    @property
    def __season(self) -> Any:
        """The parameter ``season``, if the model has it in our meaning, and otherwise None."""
        season = self.season
        if self.learns_windows or self.learns_calendar:
            check_season(season)
        return season if is_season(season) else None

    def __read_paths(self, X: Any) -> tuple[Array, Labels]:
        check_not_a_history(X)
        paths = as_paths(X, least=2, gaps=get_tags(self).input_tags.allow_nan)
        if np.ptp(paths.probability()):
            raise FixableError(
                f"The paths have unequal probabilities, which {type(self).__name__} cannot use.",
                Phrase("Use {}, or leave them out.", Option("model", "empirical")),
            )
        _, stages, width = paths.values.shape
        rows = paths.values.reshape(-1, width)
        found = None if self.__season in (None, AUTO) else Season(self.__season, False, False)
        if self.__season == AUTO:
            found = find_season(rows, [x for x in range(2, stages + 1) if stages % x == 0])
        self.__note_cycles(Seasonal(rows, {f"{found.period} steps": found} if found else {}))
        return paths.values, paths.labels

    @property
    def __takes_gaps(self) -> bool:
        return bool(self.learns_windows or get_tags(self).input_tags.allow_nan)

    def __read_history(self, X: Any) -> History:
        history = History.read(X, self.__takes_gaps)
        if history.times and history.times.positions is None and self.__season not in (None, 1):
            uneven = "The history's dates are not evenly spaced, even allowing for gaps, so its"
            if self.__season != AUTO and self.__takes_gaps:
                raise ValueError(
                    f"{uneven} seasons cannot be counted. Resample it, or drop season."
                )
            warn(f"{uneven} rows count as steps, and no calendar is followed. Resample it.")
        return history

    def __continued(self, history: History) -> Process:
        """Return the process of the stages after a history."""
        horizon = check_count(self.horizon, "horizon")
        seasonal = Seasonal.of(history, self.__season, horizon)
        if not (self.learns_windows or self.learns_calendar):
            seasonal = seasonal.counted()
        self.__note_cycles(seasonal)
        if self.learns_windows:
            return seasonal.continued(self.__checked_learn, horizon)
        return self.__checked_learn(seasonal.values[None])

    def __note_cycles(self, seasonal: Seasonal) -> None:
        self._treequant_seasonal = seasonal
        if is_season(self.season):
            self.season_, self.periodic_ = seasonal.period, seasonal.is_periodic
            self.cycles_ = tuple(name for name, x in seasonal.cycles.items() if x.period > 1)
            self.calendar_ = seasonal.calendar

    def __warn_of_lost_cycles(self, history: History) -> None:
        season = self.season
        if season is None:
            warn_if_ignored(history.find_cycles(), 1, season_advice)
        elif not is_season(season) or season == 1 or not history.clock:
            return
        elif season != AUTO:
            warn_if_ignored(history.find_cycles(), season, season_advice)
        elif not (self.learns_windows or self.learns_calendar):
            advice = (
                f"{type(self).__name__} follows one cycle only; the built-in models follow all."
            )
            warn_if_ignored(history.find_cycles(), self.season_ or 1, lambda _: advice)

    def score(self, X: Any, y: None = None) -> float:
        """Return minus the mean energy score of held-out data, in the data's units.

        The energy score is a proper scoring rule: on average, no process does better than the
        true one. So `GridSearchCV` and `cross_val_score` can rank models by it. It adds the
        components up, so put them on one scale first.

        Parameters
        ----------
        X : array_like, DataFrame or DataArray
            Paths. With ``horizon``, the history that follows the one given to `fit`, as from
            `TimeSeriesSplit`. Up to 32 horizons of it are scored, each after learning anew from
            all that came before. Dates are matched, so a split may leave a ``gap``.
        y : None
            Ignored.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        law = as_law(self.process_)
        if self.horizon is not None:
            return -self.__rolling_score(X, law)
        paths = as_paths(X, gaps=get_tags(self).input_tags.allow_nan)
        check_features(self, paths.values.shape[1], law.n_stages)
        held_out = paths.aligned(law.labels, law.n_stages, law.n_components)
        return -_mean_score([_scores(law, held_out)])

    def __rolling_score(self, X: Any, law: Law) -> float:
        past = self.__past
        gap, held_out = later_history(X, law.labels.times, self.__takes_gaps)
        rows = held_out.values[:, law.columns(held_out.labels, held_out.values.shape[1])]
        if gap and gap + len(rows) <= law.n_stages:
            return _mean_score([_scores(law, rows[None], slice(gap, gap + len(rows)))])
        whole = past.followed_by(replace(held_out, values=rows), gap)
        origins = range(len(past.values), len(whole.values), law.n_stages)
        scores = []
        for origin in rolling_origins(whole.values, origins, law.n_stages, _ORIGINS):
            rest = law
            if origin > len(past.values):
                rest = as_law(copy.copy(self).__continued(whole.until(origin)))
            scores.append(_scores(rest, whole.values[None, origin : origin + law.n_stages]))
        if gap and not scores:
            raise out_of_reach(gap + len(rows), law.n_stages)
        return _mean_score(scores)

    def __checked_learn(self, values: Array) -> Process:
        process = self.learn(values)
        if not isinstance(process, Process):
            raise TypeError(f"{type(self).__name__}.learn must return a Process, not {process!r}.")
        return process


def seasonal_of(model: Model) -> Seasonal:
    """Return the data of a fitted model, with the cycles that it follows."""
    return model._treequant_seasonal


def origin_of(process: Process | None, model: Any) -> Origin:
    """Return where a process stands in time, by the model that learned it if there is one."""
    if process is None:
        return Origin()
    times = as_law(process).labels.times
    has_horizon, season = False, 1
    if isinstance(model, Model):
        has_horizon = model.horizon is not None
        season = (seasonal_of(model).period or 1) if model.calendar_ is None else 0
    if process.markov_order == 0 and season:
        return Origin(times, has_horizon, season=season)
    follows_dates = times is not None and times.before is not None
    return Origin(times, has_horizon, is_conditional=has_horizon or follows_dates)


def repeating(model: Any, history: Any, cycle: int | None) -> Any:
    """Fit a model again if it follows a longer cycle than the one that a lattice repeats."""
    if (
        cycle is None
        or not isinstance(model, Model)
        or model.calendar_ is None
        or model.season != AUTO
    ):
        return model
    if all(cycle % found.period == 0 for found in seasonal_of(model).cycles.values()):
        return model
    return model.set_params(season=cycle).fit(history)


def _scores(law: Law, paths: Array, stages: slice = slice(None)) -> Array:
    """Return the energy score of each complete path, on the same random numbers for every law."""
    draws = law.even_paths(_DRAWS, np.random.default_rng(0))[:, stages]
    return energy_scores(draws, paths[np.isfinite(paths).all(axis=(1, 2))])


def _mean_score(scores: list[Array]) -> float:
    if not sum(map(len, scores)):
        raise ValueError("The held-out data hold no complete path or horizon. Hold out more.")
    return float(np.concatenate(scores).mean())


def check_features(estimator: BaseEstimator, found: int, n_stages: int) -> None:
    """Refuse paths of another length, in the words that scikit-learn expects."""
    if found != n_stages:
        raise ValueError(
            f"X has {found} features, but {type(estimator).__name__} is expecting {n_stages} "
            "features as input: one for each stage."
        )


def note_features(estimator: BaseEstimator, X: Any, n_features: int) -> None:
    """Set the attributes by which scikit-learn knows the input of `fit`."""
    validate_data(estimator, X if isinstance(X, pd.DataFrame) else None, skip_check_array=True)
    estimator.n_features_in_ = n_features


def simulate(
    simulator: Callable[[int, np.random.Generator], Any],
    rng: np.random.Generator,
    n_paths: int = SIMULATED_PATHS,
) -> Any:
    """Return the paths of a plain simulator, ``f(n_paths, rng)``."""
    if isinstance(simulator, type):
        raise TypeError(f"Pass an instance, {simulator.__name__}(...), not the class.")
    if n_paths > _MANY_PATHS:
        trial = np.size(simulator(2, np.random.default_rng(0))) // 2
        check_draws(n_paths, _COPIES * trial, "n_paths")
    paths = simulator(n_paths, rng)
    if np.ndim(paths) not in (2, 3) or len(as_paths(paths).values) != n_paths:
        raise ValueError(
            f"The simulator was asked for {n_paths} paths and returned the shape "
            f"{np.shape(paths)}. It must return (n_paths, stages) or (n_paths, stages, components)."
        )
    return paths
