"""Drawing a Gaussian copula stage by stage, after any history.

Arrays have a row for each stage and component, and a column for each history or draw.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from treequant._support._checks import Array
from treequant._support._tasks import chunks, on_matrix
from treequant.numerics._cholesky import triangular_inverse
from treequant.numerics.copulas._maps import EDGE, Maps, Reading

# Values that are drawn together, so that they stay in the processor's cache; and the fewest draws.
_CACHED_VALUES, _FEWEST_DRAWS = 2**16, 2**9
# Atoms that hide so little of all normals' variance, and of any one component's, are mostly
# rounding. As points they are far quicker, and move deviations by only a percent or two.
_SLIGHT, _SLIGHT_FOR_ONE = 0.01, 0.05
# The effect of the far past is found for this many rows at once, as a product of some height.
_PANEL_ROWS = 128
# The simulation that adjusts the maps has this many groups of paths, and values for each in all.
_GROUPS, _GROUP_VALUES = 256, 2**15


def joined(maps: Maps, correlation: Array, width: int) -> "Chain":
    """Return the chain whose normals have this correlation, and whose stages have this width."""
    # By component, over the stages that another follows.
    hidden = maps.hidden[:-width].reshape(-1, width).sum(axis=0)
    varying = maps.varies[:-width].reshape(-1, width).sum(axis=0)
    is_slight = (
        hidden.sum() <= _SLIGHT * varying.sum() and (hidden <= _SLIGHT_FOR_ONE * varying).all()
    )
    return (Chain if is_slight else AtomChain)(maps, correlation, width)


class Chain:
    """Each value tells its normal, so all histories share one conditional covariance."""

    def __init__(self, maps: Maps, correlation: Array, width: int) -> None:
        self.maps = maps
        self.width = width
        self.correlation = correlation
        factor = on_matrix(np.linalg.cholesky, correlation)
        # Each normal's slopes on the normals of earlier stages, and on its own stage's innovations.
        self._slopes = triangular_inverse(factor)
        for stage_rows in self._stages(0, len(factor)):
            self._slopes[stage_rows, : stage_rows.start] = (
                -factor[stage_rows, stage_rows] @ self._slopes[stage_rows, : stage_rows.start]
            )
            self._slopes[stage_rows, stage_rows] = factor[stage_rows, stage_rows]

    def _stages(self, start: int, stop: int) -> list[slice]:
        return [slice(row, row + self.width) for row in range(start, stop, self.width)]

    def belief(self, history: Array) -> Array:
        """Return the means of the normals behind histories, (1, values, histories)."""
        return self.maps.read(0, history).score[None]

    def values(self, history: Array, draws: Array, innovations: Callable[[Array], Array]) -> Array:
        """Return the values that draws of shape (histories, draws, values) lead to.

        `innovations` makes a new array of independent standard normals from some of the draws.
        """
        count, size, length = draws.shape
        start = len(history)
        prior = self._slopes[start : start + length, :start] @ self.belief(history)
        flat = draws.reshape(count * size, length)
        values = np.empty(flat.shape)
        for part in chunks(len(flat), max(_CACHED_VALUES / length, _FEWEST_DRAWS)):
            part_prior = prior.take(np.arange(part.start, part.stop) // size, axis=2)
            values[part] = self._walk(start, part_prior, innovations(flat[part].T)).T
        return values.reshape(draws.shape)

    def normal_law(self, history: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance of all the normals after one history."""
        past, rest = slice(len(history)), slice(len(history), None)
        if not len(history):
            return np.zeros(len(self.correlation)), self.correlation
        slopes = np.linalg.solve(self.correlation[past, past], self.correlation[past, rest])
        covariance = self.correlation[rest, rest] - self.correlation[rest, past] @ slopes
        return self.belief(history)[0, :, 0] @ slopes, (covariance + covariance.T) / 2

    def _expected(self, start: int, belief: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the rows of each stage from `start` on, and the effect on them of all before.

        `belief` begins as the effect of the rows before `start`. The caller overwrites each stage's
        part with the belief about it, before it asks for the next.
        """
        slopes = self._slopes[start:, start:]
        length = belief.shape[1]
        height = self.width * max(_PANEL_ROWS // self.width, 1)
        for first in range(0, length, height):
            panel = slice(first, min(first + height, length))
            if first:
                belief[:, panel] += slopes[panel, :first] @ belief[:, :first]
            for stage_rows in self._stages(panel.start, panel.stop):
                recent = slice(first, stage_rows.start)
                yield (
                    stage_rows,
                    belief[:, stage_rows] + slopes[stage_rows, recent] @ belief[:, recent],
                )

    def _walk(self, start: int, prior: Array, innovations: Array) -> Array:
        """Return the values from row `start` on. Both arrays are overwritten."""
        values = innovations
        for stage_rows, (mean,) in self._expected(start, prior):
            rows = _shifted(stage_rows, start)
            np.add(mean, self._slopes[rows, rows] @ innovations[stage_rows], out=values[stage_rows])
            prior[0, stage_rows] = self.maps.draw(rows.start, values[stage_rows]).score
        return values


class AtomChain(Chain):
    """An atom, such as a dry day's zero, hides its normal.

    So each history carries a belief about every normal so far: a mean, and a doubt that is zero
    where the value told it. After atoms the next normals are then not quite normal, and each map
    is read at their true quantiles.
    """

    def __init__(self, maps: Maps, correlation: Array, width: int) -> None:
        super().__init__(maps, correlation, width)
        shocks = np.array(
            [
                self._slopes[stage_rows, stage_rows]
                for stage_rows in self._stages(0, len(correlation))
            ]
        )
        self._variance = (shocks**2).sum(axis=2).reshape(-1, 1)
        units = shocks / np.linalg.norm(shocks, axis=2, keepdims=True)
        precision = np.linalg.inv(units @ units.swapaxes(1, 2))
        left = 1 / np.einsum("tdd->td", precision)[..., None]
        # The regression of each standardized normal on the others of its stage, and what it leaves.
        self._across = (np.eye(width) - left * precision).reshape(-1, width)
        self._left = left.reshape(-1, 1)
        self._adjust()

    def _adjust(self) -> None:
        """Simulate the normals, and move the maps' knots to their true quantiles."""
        rng = np.random.default_rng(0)
        size = _GROUPS * int(np.clip(_GROUP_VALUES // len(self.correlation), 8, 128))
        # Stratified normals keep the noise of the simulation out of the atoms' masses.
        even = np.tile(ndtri((np.arange(size) + 0.5) / size), (self.width, 1))
        belief = np.zeros((2, len(self.correlation), size))
        for stage_rows, (mean, doubt) in self._expected(0, belief):
            deviation = self._deviation(stage_rows, doubt)
            self._move_knots(stage_rows, mean, deviation)
            normals = self._normals(stage_rows, mean, deviation, rng.permuted(even, axis=1))
            belief[:, stage_rows] = self._updated(
                stage_rows, self.maps.draw(stage_rows.start, normals), mean, deviation
            )

    def _move_knots(self, stage_rows: slice, mean: Array, deviation: Array) -> None:
        """Put a stage's knots at the quantiles of a mixture of normals."""
        grid = np.linspace(-EDGE - 2, EDGE + 2, 161)
        ranked = np.argsort(mean)
        typical = (
            np.take_along_axis(x, ranked, 1).reshape(len(x), _GROUPS, -1).mean(axis=2)
            for x in (mean, deviation)
        )
        for row, centres, widths in zip(range(stage_rows.start, stage_rows.stop), *typical):
            scores = (grid[:, None] - centres) / widths
            shares = (scores > 0).astype(float)
            near = np.abs(scores) < EDGE + 2
            shares[near] = ndtr(scores[near])
            below = shares.mean(axis=1)
            levels = ndtr(self.maps.normal[self.maps.knots(row)])
            self.maps.move_knots(row, np.interp(levels, below, grid))

    def _deviation(self, stage_rows: slice, doubt: Array) -> Array:
        """Return the deviation of a stage's normals. Errors in the belief add up as if alike."""
        return np.sqrt(self._variance[stage_rows] + np.minimum(doubt**2, 1))

    def _normals(
        self, stage_rows: slice, mean: Array, deviation: Array, innovations: Array
    ) -> Array:
        shocks = self._slopes[stage_rows, stage_rows] / np.sqrt(self._variance[stage_rows])
        return mean + deviation * (shocks @ innovations)

    def _updated(
        self, stage_rows: slice, reading: Reading, mean: Array, deviation: Array
    ) -> tuple[Array, Array]:
        """Return the belief about a stage's normals, once its values are seen."""
        alone, doubt = self.maps.belief(reading, mean, deviation)
        if self.width == 1 or not doubt.any():
            return alone, doubt
        # What the other components showed moves each hidden normal too.
        shift = self._across[stage_rows] @ ((alone - mean) / deviation)
        unknown = self._left[stage_rows] + (self._across[stage_rows] @ (doubt / deviation)) ** 2
        share = np.sqrt(np.minimum(unknown, 1))
        return self.maps.belief(reading, mean + deviation * shift, deviation * share)

    def belief(self, history: Array) -> Array:
        """Return the means and doubts of the normals behind histories, (2, values, histories)."""
        score, piece = self.maps.read(0, history)
        belief = np.zeros((2, *history.shape))
        for stage_rows, (mean, doubt) in self._expected(0, belief):
            deviation = self._deviation(stage_rows, doubt)
            belief[:, stage_rows] = self._updated(
                stage_rows, Reading(score[stage_rows], piece[stage_rows]), mean, deviation
            )
        return belief

    def _walk(self, start: int, prior: Array, innovations: Array) -> Array:
        values = innovations  # overwritten stage by stage
        for stage_rows, (mean, doubt) in self._expected(start, prior):
            rows = _shifted(stage_rows, start)
            deviation = self._deviation(rows, doubt)
            values[stage_rows] = self._normals(rows, mean, deviation, values[stage_rows])
            reading = self.maps.draw(rows.start, values[stage_rows])
            if stage_rows.stop < len(values):
                prior[:, stage_rows] = self._updated(rows, reading, mean, deviation)
        return values


def _shifted(rows: slice, start: int) -> slice:
    return slice(start + rows.start, start + rows.stop)
