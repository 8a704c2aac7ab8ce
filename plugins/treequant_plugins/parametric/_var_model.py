"""Learning a vector autoregression."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Tags

from treequant import Model
from treequant.plugin_kit import (
    check_count,
)
from treequant_plugins._shared import Array, period_of, standardize
from treequant_plugins.parametric._var import VARProcess, transformed


class _Parts(NamedTuple):
    """The parameters of a `VARProcess`. Where they have seasons, stage 1 is in the first."""

    coefficients: Array
    noise_cov: Array
    intercept: Array


class VARModel(Model):
    """Learn a `VARProcess` by least squares. Registered as ``"var"``.

    With `horizon`, `fit` takes one history, (time, components). Without it, `fit` takes paths in
    time order, such as years or `treequant.Windows`, and the process has as many stages as a
    path. Either way the process goes on from the last observation. NaN, or a date that is left
    out, is a gap: it costs the rows that touch it, and shifts no season.

    Parameters
    ----------
    horizon : int, optional
        The number of stages.
    lags : int, default=1
        How many earlier observations each one depends on. It may be 0.
    season : int or "auto", optional
        The period of the seasons: 4 for quarters, 12 for months. "auto" finds every cycle from
        the dates and the data, and also whether it is `periodic`. Paths that do not overlap must
        each hold whole periods. They are joined into one history, unless one clearly does not go
        on from the one before.
    transformation : {"level", "log", "difference", "log-difference"}, default="level"
        What the autoregression is fitted on.
    periodic : bool, default=False
        Whether each season has its own coefficients and noise, as in a PAR(p) model, and not just
        its own intercept. A season with few observations leans on all the others. A season in
        which a component never varies, such as a night's sunshine, turns this on.

    See Also
    --------
    VARProcess : What it learns.

    Notes
    -----
    It minimizes the squared noise in the equation of `VARProcess`.

    References
    ----------
    H. Lütkepohl, New Introduction to Multiple Time Series Analysis, Springer, 2005.

    Examples
    --------
    >>> import numpy as np
    >>> history = np.random.default_rng(0).normal(size=(100, 2)).cumsum(axis=0)
    >>> VARModel(horizon=4).fit(history).process_.sample(5, random_state=0).shape
    (5, 4, 2)
    """

    learns_calendar = True
    process_class = VARProcess

    def __init__(
        self,
        horizon: int | None = None,
        lags: int = 1,
        season: int | str | None = None,
        transformation: str = "level",
        periodic: bool = False,
    ) -> None:
        self.horizon = horizon
        self.lags = lags
        self.season = season
        self.transformation = transformation
        self.periodic = periodic

    def learn(self, paths: Array) -> VARProcess:
        """Regress each observation on those before it; see `treequant.Model.learn`."""
        lags = check_count(self.lags, "lags", least=0)
        if self.periodic and self.season is None:
            raise ValueError("periodic=True needs a season, such as season=12 for months.")
        stages = paths.shape[1] if self.horizon is None else self.horizon
        sequences = _sequences(paths, period_of(self))
        series = transformed(sequences, self.transformation)
        if (calendar := self.calendar_) is None:
            parts = self._regression(sequences, series, lags, period_of(self))
        else:
            profile = calendar.profile(series[0])
            parts = self._regression(sequences, profile.residuals[None], lags, profile.period)
            parts = _on_the_calendar(parts, profile)
        start = _present(sequences[-1], lags + sequences.shape[1] - series.shape[1])
        return VARProcess(*parts[:2], start, stages, parts.intercept, self.transformation)

    def _regression(self, sequences: Array, series: Array, lags: int, season: int) -> _Parts:
        self._check_length(sequences, series.shape[1] > lags and series.shape[1] >= season)
        # Seasons are counted so that stage 1, just after the data, is season 0.
        phase = (np.arange(series.shape[1]) - series.shape[1]) % season
        periodic = self.periodic or self.periodic_ or _rests(series, phase)
        rows = _Rows.of(series, phase, lags)
        freedom = len(rows.phase) - lags * series.shape[2] - len(set(rows.phase))
        seen = np.bincount(phase, np.isfinite(series).all(axis=2).sum(axis=0), season)
        self._check_length(sequences, freedom > 0 and seen.min() > periodic)

        # Removing each season's mean is the same as regressing on seasonal dummies.
        means = _seasonal_means(rows, series, phase, season)
        centred = (rows.values - means[rows.phase]) * (np.ptp(rows.values, axis=0) > 0)
        if periodic:
            unit = _seasonal_deviations(series, phase, season)
            coefficients, noise_cov = _periodic_fit(_Rows(centred, rows.phase), unit, freedom)
        else:
            coefficients, residual = _least_squares(centred)
            noise_cov = residual.T @ residual / freedom
        intercept = means[:, 0] - (coefficients @ means[:, 1:, :, None]).sum(axis=(1, 3))
        return _Parts(coefficients, noise_cov, intercept)

    def _check_length(self, sequences: Array, enough: bool) -> None:
        if not enough:
            count, length, width = sequences.shape
            raise ValueError(
                f"{count} sequence(s) of {length} observations (n_features = {length}) are too few "
                f"for lags={self.lags} and season={self.season} with {width} component(s). Give a "
                "longer history with fewer gaps, or fewer lags or seasons."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class _Rows(NamedTuple):
    """Each observation beside those before it, where none of them is missing."""

    values: Array  # (rows, 1 + lags, components), the latest first
    phase: Array  # the season of the latest

    @classmethod
    def of(cls, series: Array, phase: Array, lags: int) -> "_Rows":
        times = np.arange(lags, series.shape[1])[:, None] - np.arange(lags + 1)
        values = series[:, times].reshape(-1, lags + 1, series.shape[2])
        whole_rows = np.isfinite(values).all(axis=(1, 2))
        return cls(values[whole_rows], np.tile(phase[lags:], len(series))[whole_rows])


def _on_the_calendar(parts: _Parts, profile: Any) -> _Parts:
    """Turn the autoregression of the residuals into that of the values, stage by stage."""
    count, period, width = len(profile.series), profile.period, profile.series.shape[1]
    lags = parts.coefficients.shape[-3]
    season = (profile.ahead - 1) % period
    slopes = np.broadcast_to(parts.coefficients, (period, lags, width, width))[season]
    noise = np.broadcast_to(parts.noise_cov, (period, width, width))[season]

    stages = count + np.arange(len(season))
    earlier = stages[:, None] - np.arange(1, lags + 1)
    level, spread = profile.level, profile.spread
    inverse = 1 / np.where(spread > 0, spread, np.inf)
    slopes = spread[stages, None, :, None] * slopes * inverse[earlier][:, :, None, :]
    carried = (slopes @ level[earlier][..., None]).sum(axis=(1, 3))
    intercept = level[stages] + spread[stages] * parts.intercept[season] - carried
    # Rows that had to be zero added no noise, and so made their season's look smaller.
    phase = (np.arange(count) - count) % period
    active = np.array([(spread[:count][phase == s] > 0).mean(axis=0) for s in range(period)])
    size = spread[stages] / np.sqrt(active[season].clip(1e-9))
    return _Parts(slopes, noise * size[:, :, None] * size[:, None], intercept)


def _rests(series: Array, phase: Array) -> bool:
    """Tell whether a component that varies in some season is constant in another."""
    seasons = [series[:, phase == s].reshape(-1, series.shape[2]) for s in np.unique(phase)]
    if min(np.isfinite(x).all(axis=1).sum() for x in seasons) < 3:
        return False
    varying = np.array([np.fmax.reduce(x) > np.fmin.reduce(x) for x in seasons])
    return bool((varying.any(axis=0) & ~varying.all(axis=0)).any())


def _present(history: Array, count: int) -> Array:
    """Return the observations that the process starts from."""
    present = history[len(history) - count :]
    if np.isnan(present).any():
        raise ValueError(
            f"The process starts from the last {count} observation(s), but NaN or a gap is among "
            "them. Fill it in, or end the history before it."
        )
    return present


def _sequences(paths: Array, season: int) -> Array:
    """Return the one history that the paths were cut from, or else the paths as they are."""
    for step in range(1, paths.shape[1]) if len(paths) > 1 else ():
        shared, again = paths[1:, :-step], paths[:-1, step:]
        # Paths that all start and end at the same value only seem to overlap.
        varying = np.fmax.reduce(shared) > np.fmin.reduce(shared)
        if varying.any() and np.array_equal(shared, again, equal_nan=True):
            return np.concatenate([paths[0], *paths[1:, -step:]])[None]
    if len(paths) > 1 and paths.shape[1] % season:
        raise ValueError(f"Paths of {paths.shape[1]} stages do not hold whole seasons of {season}.")
    return paths.reshape(1, -1, paths.shape[2]) if season > 1 and _follow_on(paths) else paths


def _follow_on(paths: Array) -> bool:
    """Tell whether a path's start depends on the end of the one before, as its stages do."""

    def fisher_z(earlier: Array, later: Array) -> Array:
        pairs = np.isfinite(earlier + later).all(axis=1)
        x, y = standardize(earlier[pairs])[0], standardize(later[pairs])[0]
        return np.arctanh(((x * y).sum(axis=0) / (len(x) - 1)).clip(-0.999, 0.999))

    complete: Array = np.asarray(np.isfinite(paths).all(axis=(1, 2)))
    if (count := (complete[1:] & complete[:-1]).sum()) < 10:
        return True
    across = fisher_z(paths[:-1, -1], paths[1:, 0]) * np.sqrt(count - 3)
    within = fisher_z(paths[:, -2], paths[:, -1]) * np.sqrt(count - 3)
    return bool(across.max() > 3 or (within - across).mean() < 4)


def _seasonal_means(rows: _Rows, series: Array, phase: Array, season: int) -> Array:
    """Return the mean row of each season."""
    means = np.empty((season, *rows.values.shape[1:]))
    for s in range(season):
        if len(season_rows := rows.values[rows.phase == s]):
            means[s] = season_rows[0] + (season_rows - season_rows[0]).mean(axis=0)
        else:  # the season that begins every path has no predecessor in it
            earlier = (series[:, phase == (s - lag) % season] for lag in range(means.shape[1]))
            means[s] = [np.nanmean(values, axis=(0, 1)) for values in earlier]
    return means


def _seasonal_deviations(series: Array, phase: Array, season: int) -> Array:
    """Return each season's deviations, drawn towards the others' as far as noise parts them."""
    samples = [series[:, phase == s].reshape(-1, series.shape[2]) for s in range(season)]
    deviation = np.array([np.nanstd(x - np.nanmin(x, axis=0), axis=0, ddof=1) for x in samples])
    # On the scale of logarithms, where a wet season does not swamp a dry one.
    logs = np.ma.log(deviation)
    counts = np.array([np.isfinite(sample).sum(axis=0) for sample in samples])
    gaps = logs.mean(axis=0) - logs
    noise_share = 1 / (2 * (counts - 1)) / ((gaps**2).mean(axis=0) + 1e-12)
    # Squared, since the season furthest out, which moves most, is the one that matters most.
    pull = np.minimum(noise_share**2, 1 / counts)
    return np.ma.exp(logs + pull * gaps).filled(0.0)


def _least_squares(rows: Array) -> tuple[Array, Array]:
    """Regress the latest of centred rows on the rest. Return the coefficients and residuals."""
    target = rows[:, 0]
    regressors = rows[:, 1:].reshape(len(rows), -1)
    unit = np.linalg.norm(regressors, axis=0) + 1e-300
    slopes = np.linalg.lstsq(regressors / unit, target)[0] / unit[:, None]
    coefficients = slopes.reshape(-1, rows.shape[2], rows.shape[2]).transpose(0, 2, 1)
    return coefficients, target - regressors @ slopes


def _periodic_fit(rows: _Rows, unit: Array, freedom: int) -> tuple[Array, Array]:
    """Return each season's coefficients and noise.

    In standard units the fit to all seasons is the prior, worth as many rows as it has parameters.
    """
    season = len(unit)
    _, terms, width = rows.values.shape
    units = unit[(np.arange(season)[:, None] - np.arange(terms)) % season]
    inverse = np.divide(1.0, units, out=np.zeros_like(units), where=units > 0)
    scores = rows.values * inverse[rows.phase]
    pooled, leftover = _least_squares(scores)
    pooled_noise = leftover.T @ leftover / freedom
    size = (terms - 1) * width
    coefficients, noise = np.empty((season, *pooled.shape)), np.empty((season, width, width))
    for s in range(season):
        in_season = rows.phase == s
        x = scores[in_season, 1:].reshape(in_season.sum(), size)
        solver = np.linalg.solve(x.T @ x + size * np.eye(size), x.T)
        change = solver @ leftover[in_season]
        residual = leftover[in_season] - x @ change
        left = max(in_season.sum() - 1 - np.trace(solver @ x), 0.0)
        slopes = pooled.transpose(1, 0, 2).reshape(width, size) + change.T
        covariance = (residual.T @ residual + width * pooled_noise) / (left + width)
        # Shrinking, and the rows lost to gaps, must not change the season's variance.
        regressors = x / (np.linalg.norm(x, axis=0) + 1e-300)
        variance = ((regressors @ slopes.T) ** 2).sum(axis=0) + np.diag(covariance)
        scale = np.where(variance > 0, variance, 1.0)[:, None] ** -0.5
        coefficients[s] = (scale * slopes).reshape(width, terms - 1, width).transpose(1, 0, 2)
        noise[s] = scale * covariance * scale.T
    coefficients *= unit[:, None, :, None] * inverse[:, 1:, None, :]
    return coefficients, noise * unit[:, :, None] * unit[:, None]
