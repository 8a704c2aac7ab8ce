"""Moving one stage's children so that they keep a covariance, and perhaps the marginals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant.numerics.moments._marginals import (
    Box,
    Integral,
    average,
    band_means,
    deviation,
    shift_inside,
    stretch_inside,
)
from treequant.numerics.moments._procrustes import Axes, gram, procrustes

_ROUNDS = 12
_BOX_ROUNDS = 100
# Children that span fewer directions than this have too few rankings to show a correlation.
_FEW_DIRECTIONS = 4


@dataclass
class Shaper:
    """Some families that each keep their own covariance, or that keep their mean one together.

    Points are (families, children, components), in the user's units.
    """

    mass: Array  # of each child, given its parent
    probability: Array  # of each parent
    mean: Array  # (families, 1, components)
    loadings: Array  # (families, rows, components), or one for all
    pooled: bool
    axes: Axes
    metric: Array  # along the axes
    counted: Array | None  # projects on the combinations that count, where others do not
    box: Box
    tied: bool  # whether a linear relation holds among the components
    rng: np.random.Generator

    def with_covariance(self, start: Array) -> Array:
        """Return the nearest points inside the box that have the covariance, if any do."""
        points = self._nearest(start, self._target)
        if self._fill.shape[2] < self.axes.rank and not self.tied:
            return self._confined(self._with_variances(points))
        for _ in range(_BOX_ROUNDS):
            if not self.box.excludes(points).any():
                return points
            points = self._nearest(self._well_inside(points), self._target)
        return self._confined(points)

    def with_marginals(self, start: Array, centre: Array, integral: Integral) -> Array:
        """Alternate the covariance and the marginals, and keep the round of best covariance."""
        points, aim = start, self._target
        best = start
        least = np.full(len(aim), np.inf)
        # With too low a rank the covariance is out of reach, and further rounds gain nothing.
        rounds = _ROUNDS if self._fill.shape[2] == self.axes.rank else 2
        for _ in range(rounds if self.axes.rank > 1 else 1):
            # Pooled families have few rankings each, which would lock in those of the last round.
            points = self._nearest(start if self.pooled else points, aim)
            points = self._stretched(centre + band_means(points, self.mass, integral))
            miss = self._target - self._covariance(points)
            error = (miss**2).sum(axis=(1, 2))
            best = np.where((error < least)[:, None, None], points, best)
            least = np.minimum(error, least)
            # Aiming past the target by what was missed undoes the ranks' bias.
            aim = aim + miss
        if 1 < self._fill.shape[2] < min(self.axes.rank, _FEW_DIRECTIONS):
            in_order = self._stretched(centre + band_means(start, self.mass, integral))
            best = min(best, *self._eased(in_order, start), key=self._covariance_error)
        if self.counted is not None:
            best = self._with_combinations_of(self._nearest(start, self._target), best)
        return related(best, self.mass, self.mean, self.axes, self.box) if self.tied else best

    def _stretched(self, points: Array) -> Array:
        return stretch_inside(points, self.mass, self.mean, self.deviation, self.box)

    def _covariance_error(self, points: Array) -> float:
        return float(((self._target - self._covariance(points)) ** 2).sum())

    def _eased(self, bands: Array, start: Array) -> Iterator[Array]:
        """Yield bands, and moves from them towards the covariance in which no children cross.

        Among very few children, one swap of ranks takes a correlation from 1 to 0.5.
        """
        step, ranks = self._nearest(start, self._target) - bands, bands.argsort(axis=1)
        yield bands
        for share in (0.2, 0.4, 0.6, 0.8):
            points = self._stretched(bands + share * step)
            if np.array_equal(points.argsort(axis=1), ranks):
                yield points

    def _with_combinations_of(self, anchor: Array, points: Array) -> Array:
        """Give back what shaping each component took from the combinations that count."""
        for _ in range(_ROUNDS):
            move = self.axes.deviations(self.axes.coordinates(anchor - points) @ self.counted)
            points = shift_inside(points + move, self.mass, self.mean, self.box)
        return points

    def with_deviations(self, start: Array) -> Array:
        """Stretch each component on its own, unless that breaks a relation or a combination."""
        if self.counted is not None:
            return self.with_covariance(start)
        points = stretch_inside(
            self._varying(start), self.mass, self.mean, self.deviation, self.box
        )
        gaps = (points - self.mean) * (self.mass > 0)[..., None]
        off_span = np.abs(gaps - self.axes.deviations(self.axes.coordinates(gaps)))
        if self.tied and (off_span > 1e-9 * self.axes.unit + 1e-14 * np.abs(self.mean)).any():
            return self.with_covariance(start)
        return points

    def _varying(self, points: Array) -> Array:
        """Give a component in which the children are all alike the pattern of the widest one."""
        unit = np.where(self.deviation > 0, self.deviation, np.inf)
        scores = (points - average(points, self.mass)) / unit
        kept = deviation(scores, self.mass)
        widest = np.take_along_axis(scores, kept.argmax(axis=2)[..., None], axis=2)
        return np.where(kept > 1e-6, points, self.mean + widest * self.deviation)

    @cached_property
    def deviation(self) -> Array:
        """Each family's target deviations."""
        variance = np.einsum("nrd,nrd->nd", self.loadings, self.loadings)
        return np.broadcast_to(np.sqrt(variance)[:, None], self.mean.shape)

    def _sets(self, array: Array) -> Array:
        """View (families, n, ...) as the sets that keep a covariance."""
        return array.reshape(1, -1, *array.shape[2:]) if self.pooled else array

    @cached_property
    def _share(self) -> Array:
        """Each family's weight within its set."""
        share = self.probability / self.probability.sum()
        return (share if self.pooled else np.ones_like(share))[:, None]

    @cached_property
    def _target(self) -> Array:
        rows = self.axes.coordinates(self.loadings)
        if len(rows) == 1:
            return gram(rows)
        return gram(self._sets(np.sqrt(self._share)[..., None] * rows))

    def _covariance(self, points: Array) -> Array:
        root_mass = np.sqrt(self._share * self.mass)[..., None]
        return gram(self._sets(root_mass * self.axes.coordinates(points - self.mean)))

    @cached_property
    def _fill(self) -> Array:
        """Seeded directions, centred in each family and about as large as its own deviations."""
        freedom = self._sets((self.mass > 0).sum(axis=1, keepdims=True) - 1).sum(axis=1).min()
        noise = self.rng.normal(size=(*self.mass.shape, min(freedom, self.axes.rank)))
        noise -= average(noise, self.mass)
        noise /= deviation(noise, self.mass) + 1e-300
        if self.pooled:
            unit = np.where(self.axes.unit > 0, self.axes.unit, np.inf)
            size = np.linalg.norm(self.deviation / unit, axis=2, keepdims=True)
            noise *= size / np.sqrt(self.axes.rank) + 1e-3
            # Equal sizes would make many families change their ranking at once.
            noise *= self.rng.uniform(0.2, 1.8, (len(noise), 1, noise.shape[2]))
        return self._sets(noise)

    def _nearest(self, points: Array, covariance: Array) -> Array:
        start = self.axes.coordinates(points - average(points, self.mass))
        mass = self._sets(self._share * self.mass)
        moved = procrustes(self._sets(start), mass, covariance, self.metric, self._fill)
        moved = moved.reshape(start.shape)
        return self.mean + self.axes.deviations(moved - average(moved, self.mass))

    def _well_inside(self, points: Array) -> Array:
        """Clip a little too far, which lets the rounds end inside and not only approach the box.

        A point sent past its family's mean could leave by the other side, further in every round.
        """
        inside = points.clip(*self.box)
        room = np.abs(self.mean - inside) / 2
        return inside + (2 * (inside - points)).clip(-room, room)

    def _with_variances(self, points: Array) -> Array:
        """Stretch points of too low a rank, so that no component looks riskless."""

        def variance(deviations: Array) -> Array:
            return np.einsum("nk,nkd->d", self._share * self.mass, deviations**2) + 1e-300

        wanted = self._share[:, 0] @ self.deviation[:, 0] ** 2
        leading = points - self.mean
        # A component that the leading directions miss gets a seeded direction of its own.
        noise = self._fill @ self.rng.normal(size=(self._fill.shape[2], len(wanted)))
        noise = noise.reshape(points.shape)
        missed = (1 - variance(leading) / (wanted + 1e-300)).clip(0)
        # With very few directions that would mostly turn the signs of correlations.
        weight = missed**2 * np.clip((self._fill.shape[2] - 1) / 4, 1e-3, 1)
        mixed = leading + weight * np.sqrt(wanted) / np.sqrt(variance(noise)) * noise
        return self.mean + mixed * np.sqrt(wanted) / np.sqrt(variance(mixed))

    def _confined(self, points: Array) -> Array:
        if self.tied:
            return related(points, self.mass, self.mean, self.axes, self.box)
        return stretch_inside(points, self.mass, self.mean, deviation(points, self.mass), self.box)


def related(points: Array, mass: Array, mean: Array, axes: Axes, box: Box) -> Array:
    """Project in turn on the span of the axes and into the box, until both hold."""
    for _ in range(500):
        spanned = mean + axes.deviations(axes.coordinates(points - mean))
        points = shift_inside(spanned, mass, mean, box)
        if (np.abs(points - spanned) <= 1e-11 * axes.unit + 1e-14 * np.abs(mean)).all():
            break
    return points
