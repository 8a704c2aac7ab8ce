"""The contract of models: estimators that learn a process."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist, pdist
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from treequant._support._checks import Array, check_count
from treequant._support._wording import option, parameter
from treequant.process._process import Process
from treequant.process._seasons import AUTO, continued_from_windows, resolve_season, warn_if_ignored
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law
from treequant.series._clock import next_dates, positions, with_gaps
from treequant.series._labels import Labels
from treequant.series._paths import as_paths, as_series
from treequant.series._seasons import clock_periods

SIMULATED_PATHS = 10_000
# Paths that stand for a process in its energy score.
_DRAWS = 1024


class Model(BaseEstimator, ABC):
    """Base class of the scikit-learn estimators that learn a `Process` from data.

    A subclass implements `learn`. If it has a parameter ``horizon`` that is set, `fit` reads one
    long history, (time, components), and passes it to `learn` as a single path. If it has a
    parameter ``season``, `fit` works out ``season_`` and ``periodic_`` before it calls `learn`.

    Attributes
    ----------
    process_class : type or None
        Class attribute: the process that a TOML file with this plugin's name describes.
    learns_windows : bool
        Class attribute, for a `learn` that knows only paths. With ``horizon``, it then gets windows
        of the history, a season apart, and the process goes on from the last observation.
    season_ : int or None
        The period that ``season`` gives, or that "auto" found.
    periodic_ : bool
        Whether "auto" found that the spread changes with the season too.
    process_ : Process
        The result of `fit`, with the data's labels.
    n_features_in_ : int
        The length of the data's second axis.
    """

    process_class: ClassVar[type[Process] | None] = None
    learns_windows: ClassVar[bool] = False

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
        horizon = getattr(self, "horizon", None)
        if horizon is None:
            paths = as_paths(X, least=2, gaps=get_tags(self).input_tags.allow_nan)
            values, labels = paths.values, paths.labels
            if np.ptp(paths.probability()):
                raise ValueError(
                    f"The paths have unequal probabilities, which {type(self).__name__} cannot "
                    f"use. Use {option('model', 'empirical')}, or leave them out."
                )
            stages = values.shape[1]
            divisors = [period for period in range(2, stages + 1) if stages % period == 0]
            self._note_season(values.reshape(-1, values.shape[2]), divisors)
        else:
            horizon = check_count(horizon, "horizon")
            series, labels, dates = self._history(X)
            values = series[None]
            labels = Labels(labels.components, next_dates(dates, horizon))
            self._past = series
            self._note_season(series, clock_periods(dates))
            if getattr(self, "season", 1) is None:
                warn_if_ignored(series, clock_periods(dates), 1, _season_advice)
        self.process_ = self._learned(values).with_labels(labels.components, labels.stages)
        never_negative = tuple(np.flatnonzero(~(values < 0).any(axis=(0, 1))).tolist())
        object.__setattr__(self.process_, "_never_negative", never_negative)
        note_features(self, X, values.shape[1 if horizon is None else 2])
        return self

    def _note_season(self, series: Array, periods: list[int] | None) -> None:
        if hasattr(self, "season"):
            season = resolve_season(self.season, series, periods)
            self.season_ = season and season.period
            self.periodic_ = season is not None and season.is_periodic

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
            all that came before.
        y : None
            Ignored.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        law = as_law(self.process_)
        if getattr(self, "horizon", None) is not None:
            return -self._rolling_score(X, law)
        paths = as_paths(X, gaps=get_tags(self).input_tags.allow_nan)
        check_features(self, paths.values.shape[1], law.n_stages)
        held_out = paths.aligned(law.labels, law.n_stages, law.n_components)
        return -_mean_score([energy_scores(law, held_out)])

    def _rolling_score(self, X: Any, law: Law) -> float:
        series, labels, _ = self._history(X)
        history = np.concatenate([self._past, series[:, law.columns(labels, series.shape[1])]])
        origins = range(len(self._past), len(history) - law.n_stages + 1, law.n_stages)
        scores = []
        for origin in origins[:: max(-(-len(origins) // 32), 1)]:
            if np.isfinite(history[origin - 1]).all():
                rest = as_law(copy.copy(self)._learned(history[None, :origin]))
                scores.append(energy_scores(rest, history[None, origin : origin + law.n_stages]))
        return _mean_score(scores)

    def _history(self, X: Any) -> tuple[Array, Labels, pd.Index | None]:
        gaps = self.learns_windows or get_tags(self).input_tags.allow_nan
        series, labels, dates = as_series(X, gaps)
        counted = getattr(self, "season", None) not in (None, 1, AUTO)
        if counted and dates is not None and positions(dates) is None:
            raise ValueError(
                "The history's dates are not evenly spaced, even allowing for gaps, so its seasons "
                "cannot be counted. Resample it, or drop season."
            )
        return with_gaps(series, dates) if gaps else series, labels, dates

    def _learned(self, values: Array) -> Process:
        horizon = getattr(self, "horizon", None)
        if horizon is None or not self.learns_windows:
            return self._checked_learn(values)
        season = getattr(self, "season_", None)
        return continued_from_windows(self._checked_learn, values[0], horizon, season)

    def _checked_learn(self, values: Array) -> Process:
        process = self.learn(values)
        if not isinstance(process, Process):
            raise TypeError(f"{type(self).__name__}.learn must return a Process, not {process!r}.")
        return process


def _season_advice(period: int) -> str:
    return (
        f"Give its model {parameter('season', AUTO)}, or {parameter('season', 1)} to leave it out."
    )


def energy_scores(law: Law, paths: Array) -> Array:
    """Return the energy score of each complete path, on the same random numbers for every law."""
    observed = paths.reshape(len(paths), -1)
    observed = observed[np.isfinite(observed).all(axis=1)]
    drawn = law.even_paths(_DRAWS, np.random.default_rng(0)).reshape(_DRAWS, -1)
    return cdist(observed, drawn).mean(axis=1) - pdist(drawn).mean() / 2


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
    paths = simulator(n_paths, rng)
    if np.ndim(paths) not in (2, 3) or len(as_paths(paths).values) != n_paths:
        raise ValueError(
            f"The simulator was asked for {n_paths} paths and returned the shape "
            f"{np.shape(paths)}. It must return (n_paths, stages) or (n_paths, stages, components)."
        )
    return paths
