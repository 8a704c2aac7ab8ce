"""Whether a fitted model keeps what its data show: a trend, and the sums over the stages.

A tree is judged against its model, so this is where a loss by the model is seen.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant._support._fixes import ModelOption, Option, Phrase
from treequant._support._warnings import warn
from treequant.process._model import Model, seasonal_of
from treequant.process._registry import is_plugin
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law
from treequant.series._paths import as_paths

# A variance that is off by these factors matters. The data say less of what follows one history.
_OF_PATHS, _OF_A_HISTORY = 1.6, 3.0
_FALSE_ALARM = 0.01
_DRAWS = 512
# A trend explains this share of the variance, and a forecast is this many deviations against it.
_STEADY, _SHARP = 0.6, 2.0
# Fewer paths, or stretches that do not overlap, show no variance.
_FEWEST = 6


class _Sums(NamedTuple):
    """The data's sums over the stages about their expectation, (paths, components)."""

    gaps: Array
    independent: float  # how many they are worth
    factor: float


def warn_if_inadequate(model: Any, data: Any) -> None:
    """Warn if the sums of a model's process vary much less or more than those of its data."""
    if not isinstance(model, Model):
        return
    law, is_history = as_law(model.process_), model.horizon is not None
    if is_history:
        _warn_of_a_lost_trend(model, law)
    if law.n_stages < 2:
        return
    sums = _after_like_histories(model, law) if is_history else _of_paths(data, law)
    if sums is None or sums.independent < _FEWEST:
        return
    modelled, seen = _model_variances(law), sums.gaps.var(axis=0, ddof=1)
    if (is_fixed := (seen == 0) & (modelled > 0)).any() and not is_history:
        warn(
            f"All paths of the data have the same total{_of(law, is_fixed.argmax())}, but the "
            f"model's totals have a deviation of {np.sqrt(modelled[is_fixed][0]):.3g}, so "
            "the scenarios will not keep it.",
            Phrase(
                "{} does, as does the Gaussian model with {}.",
                Option("model", "empirical"),
                ModelOption("shrinkage", 0),
            ),
        )
        return
    share = np.divide(modelled, seen, out=np.ones(len(modelled)), where=seen > 0)
    distance = np.abs(np.log(share.clip(1e-9)))
    allowed = np.maximum(np.log(sums.factor), _chance_distance(sums, share))
    if (distance > allowed).any():
        worst = int((distance / allowed).argmax())
        warn(
            f"The model's total over all stages{_of(law, worst)} has {share[worst]:.0%} of the "
            f"variance that the data show{' after like histories' * is_history}. A tree or lattice "
            "can keep no more than its model, and storage depends on such sums.",
            None if is_plugin(model, "auto") else Phrase("Try {}.", Option("model", "auto")),
        )


def _warn_of_a_lost_trend(model: Model, law: Law) -> None:
    """Warn if a history has moved steadily one way, and its process turns sharply back."""
    seasonal = seasonal_of(model)
    series, period = seasonal.values, seasonal.period or 1
    lag = -(-law.n_stages // period) * period
    if seasonal.calendar is not None or len(series) < _FEWEST * lag:
        return
    # The mean of each past horizon that falls in the stages' seasons.
    past = (
        series[len(series) % lag :]
        .reshape(-1, lag, series.shape[1])[:, : law.n_stages]
        .mean(axis=1)
    )
    past = past[np.isfinite(past).all(axis=1)]
    if len(past) < _FEWEST:
        return
    changes, expected = np.diff(past, axis=0), law.expected_path().mean(axis=0)
    times = np.arange(len(past)) - (len(past) - 1) / 2
    slope = times @ past / (times @ times)
    is_steady = slope**2 * times.var() > _STEADY * past.var(axis=0)
    setback = (past[-1] + slope - expected) * np.sign(slope)
    if (is_lost := is_steady & (setback > _SHARP * changes.std(axis=0) + np.abs(slope))).any():
        k = int(is_lost.argmax())
        warn(
            f"The history{_of(law, k)} has a trend, which the model does not follow: it expects a "
            f"mean of {expected[k]:.4g}, where the same stages last had {past[-1, k]:.4g}.",
            Phrase(
                "Try {}, or a VAR with {}.",
                Option("model", "auto"),
                ModelOption("transformation", "difference"),
            ),
        )


def _of(law: Law, component: Any) -> str:
    names = law.labels.coordinates(law.n_components, 0)[0]
    return f" of component {names[component]}" * (len(names) > 1)


def _chance_distance(sums: _Sums, share: Array) -> Array:
    """Return how far chance may take the logarithm of a sample's variance."""
    squares = sums.gaps**2
    spread = np.maximum(squares.std(axis=0) / (squares.mean(axis=0) + 1e-300), np.sqrt(2))
    reach = ndtri(1 - _FALSE_ALARM / 2 / len(share)) * spread / np.sqrt(sums.independent - 1)
    return np.where(share < 1, np.log1p(reach), reach)  # a sample is more often far too narrow


def _totals(paths: Array) -> Array:
    """Return each path's totals less the first's, without what is only rounding."""
    gaps = (paths - paths[0]).sum(axis=1)
    return gaps * (np.abs(gaps).max(axis=0) > 1e-9 * np.abs(paths).max(axis=(0, 1)))


def _model_variances(law: Law) -> Array:
    if law.gaussian is None:
        return _totals(law.even_paths(_DRAWS, np.random.default_rng(0))).var(axis=0)
    rows = law.gaussian.factor.reshape(law.n_stages, law.n_components, -1)
    variances = (rows.sum(axis=0) ** 2).sum(axis=1)
    return variances * (variances > 1e-9 * (rows**2).sum(axis=(0, 2)))


def _of_paths(data: Any, law: Law) -> _Sums | None:
    paths = as_paths(data, gaps=True).values
    paths = paths[np.isfinite(paths).all(axis=(1, 2))]
    if len(paths) < _FEWEST or paths.shape[1] != law.n_stages:
        return None
    totals = _totals(paths)
    # Windows that overlap, or years in a row, tell less than as many independent paths.
    gaps = totals - totals.mean(axis=0)
    memory = ((gaps[1:] * gaps[:-1]).sum(axis=0) / ((gaps**2).sum(axis=0) + 1e-300)).max()
    return _Sums(gaps, len(paths) * (1 - max(memory, 0) ** 2), _OF_PATHS)


def _after_like_histories(model: Model, law: Law) -> _Sums | None:
    """Return what a last observation like today's left open of the sums that followed it."""
    seasonal, horizon = seasonal_of(model), law.n_stages
    count = len(seasonal.values) / horizon
    if count < 2 * _FEWEST or len(stretches := seasonal.stretches(horizon, seen=1)) < 4 * _FEWEST:
        return None
    starts, totals = stretches[:, 0], _totals(stretches[:, 1:])
    half = len(starts) // 2
    gaps = np.empty((half, law.n_components))
    for d, today in enumerate(seasonal.values[-1]):
        alike = np.argsort(np.abs(starts[::-1, d] - today), kind="stable")[:half]
        design = np.c_[starts[::-1][alike, d] - starts[-1, d], np.ones(half)]
        target = totals[::-1][alike, d]
        gaps[:, d] = target - design @ np.linalg.lstsq(design, target)[0]
    # What an exact rule leaves is rounding, and says nothing of the other histories.
    if (gaps.std(axis=0) <= 1e-9 * np.abs(totals).max(axis=0))[totals.any(axis=0)].any():
        return None
    return _Sums(gaps, min(count, len(starts)) / 2, _OF_A_HISTORY)
