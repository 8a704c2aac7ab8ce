"""The figures of one law that `diagnose` reports."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant.numerics._ragged import offsets, padded
from treequant.numerics.moments._marginals import average
from treequant.process.laws._gaussian_form import GaussianForm
from treequant.tree._lattice import Lattice

LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
LAGS = (1, 2, 3)


class Marginals(NamedTuple):
    """Each stage's values, (stages, points, components), and their probabilities."""

    value: Array
    mass: Array

    @classmethod
    def of_paths(cls, paths: Array, mass: Array) -> "Marginals":
        """View weighted paths stage by stage."""
        return cls(paths.swapaxes(0, 1), np.broadcast_to(mass, paths.shape[1::-1]))

    @classmethod
    def of_lattice(cls, lattice: Lattice) -> "Marginals":
        """Pad the stages with copies of their first state, which get no mass."""
        index, real = padded(offsets(np.array(list(map(len, lattice.states)))))
        return cls(
            np.concatenate(lattice.states)[index],
            np.concatenate(lattice.probabilities())[index] * real,
        )

    def expected(self, values: Array) -> Array:
        """Average an array that is shaped like the values."""
        return (self.mass[:, None] @ values)[:, 0]

    def centred(self) -> Array:
        """Return the values less each stage's mean."""
        return self.value - average(self.value, self.mass)

    def quantiles(self, levels: tuple[float, ...]) -> Array:
        """Return the least values that reach each level, (stages, levels, components)."""
        ranked = np.argsort(self.value, axis=1)
        reached = np.cumsum(np.take_along_axis(self.mass[..., None], ranked, axis=1), axis=1)
        first = np.stack([(reached >= level - 1e-12).argmax(axis=1) for level in levels], axis=1)
        return np.take_along_axis(self.value, np.take_along_axis(ranked, first, axis=1), axis=1)


class Summary(NamedTuple):
    """Arrays over stages and components, unless noted."""

    mean: Array
    covariance: Array  # (stages, components, components)
    skewness: Array
    quantile: Array  # (stages, levels, components)
    autocovariance: Array  # (stages, lags, components), with the stage `lag` earlier
    total_variance: Array  # (components,)
    low: Array
    high: Array

    @property
    def variance(self) -> Array:
        """The variance of each stage and component."""
        return np.einsum("tdd->td", self.covariance)


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with NaN where the figure has no meaning."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)


def summarize_marginals(law: Marginals, autocovariance: Array, total_variance: Array) -> Summary:
    """Complete the figures that link stages with those of single stages."""
    centred = law.centred()
    covariance = centred.swapaxes(1, 2) @ (law.mass[..., None] * centred)
    variance = np.einsum("tdd->td", covariance)
    possible = law.mass[..., None] > 0
    return Summary(
        mean=average(law.value, law.mass)[:, 0],
        covariance=covariance,
        skewness=ratio(law.expected(centred**2 * centred), variance**1.5),
        quantile=law.quantiles(LEVELS),
        autocovariance=autocovariance,
        total_variance=total_variance,
        low=law.value.min(axis=1, where=possible, initial=np.inf),
        high=law.value.max(axis=1, where=possible, initial=-np.inf),
    )


def summarize_paths(paths: Array, mass: Array) -> Summary:
    """Summarize weighted paths, (paths, stages, components)."""
    law = Marginals.of_paths(paths, mass)
    centred = law.centred()
    lagged = np.full((len(centred), len(LAGS), paths.shape[2]), np.nan)
    for index, lag in enumerate(LAGS):
        lagged[lag:, index] = mass @ (centred[lag:] * centred[:-lag])
    return summarize_marginals(law, lagged, mass @ centred.sum(axis=0) ** 2)


def summarize_lattice(lattice: Lattice) -> Summary:
    """Summarize a lattice exactly, by carrying expectations back through its matrices."""
    law = Marginals.of_lattice(lattice)
    masses = lattice.probabilities()
    centred = [values[: len(mass)] for values, mass in zip(law.centred(), masses)]
    lagged = np.full((len(masses), len(LAGS), law.value.shape[2]), np.nan)
    later = np.zeros_like(centred[-1])
    total = np.zeros(law.value.shape[2])
    for stage in reversed(range(len(masses))):
        total += masses[stage] @ (centred[stage] * (centred[stage] + 2 * later))
        later = lattice.transitions[stage] @ (centred[stage] + later)
        expected = centred[stage]
        for lag in LAGS[:stage]:
            expected = lattice.transitions[stage - lag + 1] @ expected
            lagged[stage, lag - 1] = masses[stage - lag] @ (centred[stage - lag] * expected)
    return summarize_marginals(law, lagged, total)


def summarize_form(form: GaussianForm) -> Summary:
    """Summarize a Gaussian or lognormal process exactly."""
    stages, width = form.mean.shape
    rows = form.factor.reshape(stages, width, -1)
    within = rows @ rows.swapaxes(1, 2)  # (stages, components, components)
    across = rows.swapaxes(0, 1) @ rows.transpose(1, 2, 0)  # (components, stages, stages)
    variance = np.einsum("tdd->td", within)
    quantile = form.mean[:, None] + ndtri(LEVELS)[:, None] * np.sqrt(variance)[:, None]
    mean = form.mean
    skewness = np.where(variance > 0, 0.0, np.nan)
    low, high = np.full(mean.shape, -np.inf), np.full(mean.shape, np.inf)
    if form.log:
        mean, quantile, low = np.exp(mean + variance / 2), np.exp(quantile), np.exp(low)
        within = np.expm1(within) * mean[:, None] * mean[..., None]
        across = np.expm1(across) * mean.T[:, None] * mean.T[..., None]
        skewness = skewness + (np.exp(variance) + 2) * np.sqrt(np.expm1(variance))
    lagged = np.full((stages, len(LAGS), width), np.nan)
    for index, lag in enumerate(LAGS):
        lagged[lag:, index] = np.diagonal(across, lag, axis1=1, axis2=2).T
    return Summary(mean, within, skewness, quantile, lagged, across.sum(axis=(1, 2)), low, high)
