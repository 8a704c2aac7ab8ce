"""The Gaussian copula and its model."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from treequant import GaussianForm, Model
from treequant_plugins._dependence import TIED, latent_correlation, score_covariances
from treequant_plugins._margin import (
    EDGE,
    RAREST,
    Margin,
    resolve_bounds,
    sample_margins,
    scores_of,
    without_dust,
)
from treequant_plugins._shared import Array, Inverted, as_path_array, check_values

# Values simulated for each of the 256 quantiles that adjust the margins, over a whole path.
_SIMULATED = 2**15


class Joined(Inverted):
    """Margins joined by correlated normals.

    An atom hides its normal, so a stage's normals are regressed on the scores of the values seen.
    After atoms they are then not quite normal, and each margin is read at their true quantiles.
    """

    _margins: list[Margin]  # stage by stage
    _adjusted: list[Margin]
    _slopes: Array
    _factors: list[Array]
    _invertible: bool  # whether the scores are the normals themselves

    def _join(self, margins: list[Margin], correlation: Array, width: int) -> None:
        self._set(n_stages=len(margins) // width, n_components=width, _margins=margins)
        across, among = score_covariances(margins, correlation)
        inverse = solve_triangular(np.linalg.cholesky(among), np.eye(len(among)), lower=True)
        stage = np.arange(len(margins)) // width
        explained = across @ inverse.T * (stage[:, None] > stage)
        factors = []
        for own in map(self._columns, range(self.n_stages)):
            left = correlation[own, own] - explained[own] @ explained[own].T
            factors.append(GaussianForm.from_covariance(np.zeros((1, width)), left).factor)
        self._set(_slopes=explained @ inverse, _factors=factors, _adjusted=list(margins))
        self._set(_invertible=all(margin.is_invertible for margin in margins))
        if any(TIED < margin.atom_mass < 0.999 for margin in margins[:-width]):
            self._adjust()

    def _columns(self, stage: int) -> slice:
        return slice(stage * self.n_components, (stage + 1) * self.n_components)

    def _adjust(self) -> None:
        """Simulate the regressions' means, and move the margins' knots to the true quantiles."""
        rng = np.random.default_rng(0)
        grid = np.linspace(-EDGE - 2, EDGE + 2, 161)
        size = 256 * int(np.clip(_SIMULATED // len(self._margins), 8, 128))
        scores = np.empty((len(self._margins), size))
        for stage, factor in enumerate(self._factors):
            own = self._columns(stage)
            means = self._slopes[own, : own.start] @ scores[: own.start]
            typical = np.sort(means).reshape(len(means), 256, -1).mean(axis=2)
            for column, centres, row in zip(range(own.start, own.stop), typical, factor):
                below = ndtr((grid[:, None] - centres) / np.linalg.norm(row)).mean(axis=1)
                margin = self._margins[column]
                knots = np.interp(ndtr(margin.normal), below, grid)
                self._adjusted[column] = replace(margin, normal=knots)
            # Stratified normals keep the noise of the simulation out of the atoms' masses.
            levels = rng.permuted(np.tile(np.arange(size) + 0.5, (len(means), 1)), axis=1) / size
            scores[own] = self._scores(self._values(means + factor @ ndtri(levels), stage), stage)

    def _values(self, normals: Array, stage: int) -> Array:
        margins = self._adjusted[self._columns(stage)]
        return np.array([margin.values(row) for margin, row in zip(margins, normals)])

    def _scores(self, rows: Array, stage: int) -> Array:
        """Return the scores of values, one row for each component of the stages from `stage` on."""
        return scores_of(self._margins[stage * self.n_components :], rows)

    def transform_next(self, history: Array, uniforms: Array) -> Array:
        """Return conditional quantiles; see `treequant.Process.transform_next`."""
        return self.transform_ahead(history, uniforms[:, :, None])[:, :, 0]

    def transform_ahead(self, history: Array, uniforms: Array) -> Array:
        """Score the history only once; see `treequant.Process.transform_ahead`."""
        count, size, stages, width = uniforms.shape
        first = history.shape[1]
        past = self._scores(history.reshape(count, first * width).T, 0)
        # From here on, a row for each stage and component, and a column for each draw.
        values = ndtri(uniforms.reshape(count * size, stages * width).T, order="C")
        scores = np.empty(((stages - 1) * width, count * size))
        for step, stage in enumerate(range(first, first + stages)):
            slopes = self._slopes[self._columns(stage)]
            own = self._columns(step)
            normals = (slopes[:, : len(past)] @ past).repeat(size, axis=1)
            normals += slopes[:, len(past) : stage * width] @ scores[: own.start]
            normals += self._factors[stage] @ values[own]
            values[own] = self._values(normals, stage)
            if step + 1 == stages:
                break
            if self._invertible:
                scores[own] = normals.clip(-RAREST, RAREST)
            else:
                scores[own] = self._scores(values[own], stage)
        return values.T.reshape(uniforms.shape)


class CopulaProcess(Joined):
    """A process in which each stage and component keeps the distribution of its own data.

    A Gaussian copula joins them, with the data's rank correlations. Repeated values, such as
    zeros or a capacity, keep their mass. Tails reach at most a quarter of the range past the data.

    Parameters
    ----------
    paths : array_like of shape (paths, stages) or (paths, stages, components)
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, an array (stages,
        components), or None, which never crosses zero where a component's data do not.
    """

    def __init__(self, paths: ArrayLike, bounds: Any = None) -> None:
        data = without_dust(as_path_array(paths))
        check_values(*data.shape[1:])
        margins = sample_margins(data, *resolve_bounds(bounds, data))
        self._join(margins, latent_correlation(data, margins), data.shape[2])


class CopulaModel(Model):
    """Learn a `CopulaProcess`, for data that are not Gaussian. Registered as ``"copula"``.

    It keeps skew, bounds and zeros, and works with fewer paths than values in a path.

    Parameters
    ----------
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, an array (stages,
        components), or None, which never crosses zero where a component's data do not.
    """

    process_class = CopulaProcess

    def __init__(self, bounds: Any = None) -> None:
        self.bounds = bounds

    def learn(self, paths: Array) -> CopulaProcess:
        """Fit the margins and their dependence; see `treequant.Model.learn`."""
        return CopulaProcess(paths, self.bounds)
