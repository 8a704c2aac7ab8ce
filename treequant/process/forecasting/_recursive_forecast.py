"""The expected remaining paths of very many histories, in a few coordinates each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.process.laws._gaussian_form import GaussianForm

# Directions with less than this share of the leading deviation are dropped.
_FAINT = 0.01
_MOST = 24


class _Step(NamedTuple):
    basis: Array  # (remaining values, rank), orthonormal in weighted units
    carry: Array  # from the coordinates of the stage before
    start: int  # the first value of the history that the news depends on
    news: Array  # from the values since then to the move of the coordinates


class RecursiveForecast:
    """A stage's coordinates are those of the stage before, carried forward, plus its news."""

    def __init__(self, form: GaussianForm, weights: Array) -> None:
        self.mean, self.weights, self._steps = form.mean, weights, []
        stages, width = form.mean.shape
        factor = form.factor * np.tile(weights, stages)[:, None]
        deviation = np.linalg.norm(form.factor, axis=1)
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
            news = form._inverse[stop - width : stop, :stop].T @ (effect.T @ basis)
            matters = np.abs(news).max(axis=1) * deviation[:stop] > 1e-10 * size[0]
            start = int(matters.argmax())
            self._steps.append(_Step(basis, carry, start, news[start:]))
            basis = basis[width:]

    def moves(self, paths: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each stage's matrix that carries coordinates forward, and each path's news."""
        flat = paths.reshape(len(paths), -1)
        mean = self.mean.ravel()
        for step in self._steps[: paths.shape[1]]:
            used = slice(step.start, step.start + len(step.news))
            yield step.carry, (flat[:, used] - mean[used]) @ step.news

    def coordinates(self, paths: Array) -> Iterator[Array]:
        """Yield the coordinates of each path's expected remaining path, stage by stage."""
        position = np.zeros((len(paths), 1))
        for carry, news in self.moves(paths):
            position = position @ carry + news
            yield position

    def locate(self, stage: int, remaining: Array) -> Array:
        """Return the coordinates of flat paths that start at `stage`."""
        gaps = remaining.reshape(len(remaining), -1, len(self.weights)) - self.mean[stage:]
        return (gaps * self.weights).reshape(len(remaining), -1) @ self._steps[stage].basis
