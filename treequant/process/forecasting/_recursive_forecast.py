"""The expected remaining paths of very many histories, in a few coordinates each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted, weighted_rows
from treequant.process.laws._gaussian_form import GaussianForm

# Directions with less than this share of the leading deviation are dropped.
_FAINT = 0.01
_MOST = 24
# Old values whose effects add up to less than this share of the largest are left out.
_FORGOTTEN = 1e-3


class _Step(NamedTuple):
    basis: Array  # (remaining values, rank), orthonormal in weighted units
    carry: Array  # from the coordinates of the stage before
    start: int  # the first value of the history that the innovation depends on
    innovation: Array  # from the values since then to the move of the coordinates


class RecursiveForecast:
    """A stage's coordinates are those of the stage before, carried forward, plus its innovation."""

    def __init__(self, form: GaussianForm, weights: Array) -> None:
        self.mean, self.weights, self._steps = form.mean, weights, []
        width = form.mean.shape[1]
        factor = weighted_rows(form.factor, weights)
        self._deviation = np.linalg.norm(form.factor, axis=1)
        basis, size = np.zeros((form.mean.size, 1)), np.zeros(1)
        for stop in range(width, form.mean.size + 1, width):
            effect = factor[stop - width :, stop - width : stop]
            left, singular, _ = np.linalg.svd(
                np.hstack([basis * size, effect]), full_matrices=False
            )
            rank = np.clip((singular > _FAINT * singular[0]).sum(), 1, max(_MOST, 2 * width))
            carry = basis.T @ left[:, :rank]
            basis = left[:, :rank]
            size = singular[:rank]
            innovation = form._inverse[stop - width : stop, :stop].T @ (effect.T @ basis)
            matters = np.abs(innovation).max(axis=1) * self._deviation[:stop] > 1e-10 * size[0]
            start = int(matters.argmax())
            self._steps.append(_Step(basis, carry, start, innovation[start:]))
            basis = basis[width:]

    def moves(self, paths: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each stage's matrix that carries coordinates on, and each path's innovation."""
        flat = paths.reshape(len(paths), -1)
        mean = self.mean.ravel()
        for step in self._steps[: paths.shape[1]]:
            used = slice(step.start, step.start + len(step.innovation))
            yield step.carry, (flat[:, used] - mean[used]) @ step.innovation

    def slopes(self) -> Iterator[Array]:
        """Yield each stage's map from the history to its coordinates, (lags, components, rank).

        Lags count back from the stage itself, and end where the rest no longer matters.
        """
        width = len(self.weights)
        slope = np.zeros((0, 1))
        for step in self._steps:
            slope = np.pad(slope @ step.carry, ((0, width), (0, 0)))
            slope[step.start :] += step.innovation
            effect = np.linalg.norm(slope, axis=1) * self._deviation[: len(slope)]
            forgotten = np.cumsum(effect.reshape(-1, width).sum(axis=1)) < _FORGOTTEN * effect.max()
            yield slope.reshape(-1, width, slope.shape[1])[~forgotten][::-1]

    def locate(self, stage: int, remaining: Array) -> Array:
        """Return the coordinates of flat paths that start at `stage`."""
        gaps = remaining.reshape(len(remaining), -1, len(self.weights)) - self.mean[stage:]
        return weighted(gaps, self.weights).reshape(len(remaining), -1) @ self._steps[stage].basis
