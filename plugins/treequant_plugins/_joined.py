"""Margins joined by correlated normals."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from treequant_plugins._margin import EDGE, RAREST, TIED, Margin, scores_of
from treequant_plugins._shared import Array, Inverted

# Values simulated for each of the 256 quantiles that adjust the margins, over a whole path.
_SIMULATED = 2**15


class Joined(Inverted):
    """Margins joined by correlated normals.

    An atom, such as a dry day's zero, hides its normal. So each history carries a belief about
    every normal so far: a mean, and a deviation that is zero where the value told it. After atoms
    the next normals are then not quite normal, and each margin is read at their true quantiles.
    Arrays have a row for each stage and component, and a column for each history or draw.
    """

    _margins: list[Margin]  # stage by stage
    _adjusted: list[Margin]
    _slopes: Array  # of each normal on those of earlier stages
    _factors: list[Array]
    _invertible: bool  # whether the scores are the normals themselves
    _has_atoms: bool  # that a later stage could depend on

    def _join(self, margins: list[Margin], correlation: Array, width: int) -> None:
        self._set(n_stages=len(margins) // width, n_components=width, _margins=margins)
        factor = np.linalg.cholesky(correlation)
        inverse = solve_triangular(factor, np.eye(len(factor)), lower=True)
        stage = np.arange(len(margins)) // width
        self._set(_slopes=(factor * (stage[:, None] > stage)) @ inverse, _adjusted=list(margins))
        self._set(
            _factors=[factor[own, own].copy() for own in map(self._rows, range(self.n_stages))]
        )
        self._set(_invertible=all(margin.is_invertible for margin in margins))
        self._set(_has_atoms=any(TIED < margin.atom_mass < 0.999 for margin in margins[:-width]))
        if self._has_atoms:
            self._adjust()

    def _rows(self, stage: int) -> slice:
        return slice(stage * self.n_components, (stage + 1) * self.n_components)

    def _adjust(self) -> None:
        """Simulate the normals, and move the margins' knots to their true quantiles."""
        rng = np.random.default_rng(0)
        grid = np.linspace(-EDGE - 2, EDGE + 2, 161)[:, None]
        size = 256 * int(np.clip(_SIMULATED // len(self._margins), 8, 128))
        belief = np.empty((2, len(self._margins), size))
        for stage in range(self.n_stages):
            own = self._rows(stage)
            mean, doubt = self._slopes[own, : own.start] @ belief[:, : own.start]
            deviation = self._deviation(stage, doubt)
            ranked = np.argsort(mean)
            typical = (
                np.take_along_axis(x, ranked, 1).reshape(len(x), 256, -1).mean(axis=2)
                for x in (mean, deviation)
            )
            for row, centres, widths in zip(range(own.start, own.stop), *typical):
                below = ndtr((grid - centres) / widths).mean(axis=1)
                margin = self._margins[row]
                knots = np.interp(ndtr(margin.normal), below, grid[:, 0])
                self._adjusted[row] = replace(margin, normal=knots)
            # Stratified normals keep the noise of the simulation out of the atoms' masses.
            levels = rng.permuted(np.tile(np.arange(size) + 0.5, (len(mean), 1)), axis=1) / size
            values = self._values(stage, self._normals(stage, mean, doubt, ndtri(levels)))
            belief[:, own] = self._updated(stage, values, mean, doubt)

    def _deviation(self, stage: int, doubt: Array) -> Array:
        """Return the deviation of a stage's normals. Errors in the belief add up as if alike."""
        return np.sqrt(
            (self._factors[stage] ** 2).sum(axis=1, keepdims=True) + doubt.clip(-1, 1) ** 2
        )

    def _normals(self, stage: int, mean: Array, doubt: Array, innovations: Array) -> Array:
        widening = self._deviation(stage, doubt) / self._deviation(stage, np.zeros(1))
        return mean + widening * (self._factors[stage] @ innovations)

    def _values(self, stage: int, normals: Array) -> Array:
        margins = self._adjusted[self._rows(stage)]
        return np.array([margin.values(row) for margin, row in zip(margins, normals)])

    def _updated(self, stage: int, values: Array, mean: Array, doubt: Array) -> Array:
        """Return the belief about a stage's normals, once its values are seen."""
        deviation = self._deviation(stage, doubt)
        alone = self._beliefs(stage, values, mean, deviation)
        if self.n_components == 1 or not alone[1].any():
            return alone
        # What the other components showed moves each hidden normal too.
        factor = self._factors[stage] / np.linalg.norm(self._factors[stage], axis=1, keepdims=True)
        precision = np.linalg.inv(factor @ factor.T)
        left = 1 / np.diag(precision)[:, None]
        slopes = np.eye(len(factor)) - left * precision
        shift = slopes @ ((alone[0] - mean) / deviation)
        share = np.sqrt(left + (slopes @ (alone[1] / deviation)) ** 2).clip(max=1)
        return self._beliefs(stage, values, mean + deviation * shift, deviation * share)

    def _beliefs(self, stage: int, values: Array, mean: Array, deviation: Array) -> Array:
        rows = zip(self._margins[self._rows(stage)], values, mean, deviation)
        return np.stack([margin.belief(*own) for margin, *own in rows], axis=1)

    def _belief(self, history: Array) -> Array:
        """Return the means of the normals behind histories and, with atoms, their deviations."""
        values = history.reshape(len(history), -1).T
        if not self._has_atoms:
            return scores_of(self._margins, values)[None]
        belief = np.empty((2, *values.shape))
        for stage in range(history.shape[1]):
            own = self._rows(stage)
            expected = self._slopes[own, : own.start] @ belief[:, : own.start]
            belief[:, own] = self._updated(stage, values[own], *expected)
        return belief

    def transform_next(self, history: Array, uniforms: Array) -> Array:
        """Return conditional quantiles; see `treequant.Process.transform_next`."""
        return self.transform_ahead(history, uniforms[:, :, None])[:, :, 0]

    def transform_ahead(self, history: Array, uniforms: Array) -> Array:
        """Read the history only once; see `treequant.Process.transform_ahead`."""
        count, size, stages, width = uniforms.shape
        first = history.shape[1]
        past = self._belief(history)
        values = ndtri(uniforms.reshape(count * size, stages * width).T, order="C")
        belief = np.empty((len(past), (stages - 1) * width, count * size))
        for step, stage in enumerate(range(first, first + stages)):
            slopes = self._slopes[self._rows(stage)]
            own = self._rows(step)
            expected = (slopes[:, : first * width] @ past).repeat(size, axis=2)
            expected += slopes[:, first * width : stage * width] @ belief[:, : own.start]
            if self._has_atoms:
                normals = self._normals(stage, expected[0], expected[1], values[own])
            else:
                normals = expected[0] + self._factors[stage] @ values[own]
            values[own] = self._values(stage, normals)
            if step + 1 == stages:
                break
            if self._has_atoms:
                belief[:, own] = self._updated(stage, values[own], *expected)
            elif self._invertible:
                belief[0, own] = normals.clip(-RAREST, RAREST)
            else:
                belief[0, own] = scores_of(self._margins[stage * width :], values[own])
        return values.T.reshape(uniforms.shape)
