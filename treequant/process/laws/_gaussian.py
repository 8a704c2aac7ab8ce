"""Laws whose every capability follows from a Gaussian form."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant._support._metric import weighted_rows, weighted_slopes
from treequant.numerics.quantizers._normal_mixture import quantize_normal
from treequant.numerics.quantizers._normal_vector import quantize_innovation
from treequant.process.laws._gaussian_form import GaussianForm
from treequant.process.laws._law import Law
from treequant.process.laws._sampler import Sampler


class FormLaw(Law, ABC):
    """What Gaussian processes and their transforms have in common."""

    form: GaussianForm

    def __init__(self, process: Sampler, form: GaussianForm) -> None:
        super().__init__(process)
        if form.mean.shape != (self.n_stages, self.n_components):
            raise ValueError(
                f"{self.name}.gaussian_form has a mean of shape {form.mean.shape}, "
                f"not (n_stages, n_components) = {(self.n_stages, self.n_components)}."
            )
        self.form = form

    @abstractmethod
    def _slopes(self, regression: Array, order: int) -> Array | None:
        """Return how far later values move with past ones, or None if that has no bound."""

    def _form_variances(self) -> Array:
        return (self.form.factor**2).sum(axis=1).reshape(self.form.mean.shape)

    def transform(self, history: Array, uniforms: Array) -> Array:
        """Turn uniforms into next values."""
        values = self.form.next_values(history, ndtri(uniforms))
        return self._checked(values, "transform_next", uniforms.shape, history)

    def transform_ahead(self, history: Array, uniforms: Array) -> Array:
        """Turn uniforms (histories, size, stages, components) into values."""
        return self._values(history, ndtri(uniforms))

    def ahead(self, history: Array, size: int, stages: int, rng: np.random.Generator) -> Array:
        """Draw the next few stages, (histories, size, stages, components)."""
        shape = (len(history), size, stages, self.n_components)
        return self._values(history, rng.standard_normal(shape))

    def _values(self, history: Array, normals: Array) -> Array:
        values = self.form.next_values(history, normals.reshape(*normals.shape[:2], -1))
        return self._checked(values.reshape(normals.shape), "gaussian_form", normals.shape, history)

    def lipschitz(self, order: int, joint: bool, weights: Array) -> Array:
        """Return the constant of each stage under the weights."""
        constants = np.zeros(self.n_stages)
        for stage in range(1, self.n_stages):
            ahead = self.n_stages - stage if joint else 1
            slopes = self._slopes(self.form._regression(stage, ahead), order)
            if slopes is None:
                constants[stage] = np.inf
                continue
            slopes = weighted_slopes(slopes, weights)
            # Order 1 adds the stages' distances; order 2 takes their Euclidean norm.
            pieces = slopes.reshape(ahead if order == 1 else 1, -1, slopes.shape[1])
            constants[stage] = np.linalg.norm(pieces, 2, axis=(1, 2)).sum()
        return constants


class GaussianLaw(FormLaw):
    """A jointly normal process. Its conditional laws differ by a shift only."""

    shares_quantizer = True

    def __init__(self, process: Sampler, form: GaussianForm) -> None:
        super().__init__(process, form)
        self.gaussian = form

    def variances(self) -> Array:
        """Return the variance of each stage and component."""
        return self._form_variances()

    def _slopes(self, regression: Array, order: int) -> Array:
        return regression

    def quantize(
        self, history: Array, count: int, order: int, weights: Array
    ) -> tuple[Array, Array]:
        """Return exact quantizers, (histories, k, components) and (histories, k)."""
        mean, factor = self.form.conditional(history)
        points, mass = quantize_innovation(weighted_rows(factor, weights), count, order)
        values = mean[:, None] + points @ factor.T
        return values, np.broadcast_to(mass, values.shape[:2])

    def moments(self, history: Array) -> tuple[Array, Array]:
        """Return exact conditional means and covariances."""
        mean, factor = self.form.conditional(history)
        return mean, np.broadcast_to(factor @ factor.T, (len(history), *factor.shape))


class LognormalLaw(FormLaw):
    """The exponential of a Gaussian process. Its conditional laws differ by a scale only."""

    def __init__(self, process: Sampler, form: GaussianForm) -> None:
        super().__init__(process, form)
        self.shares_quantizer = self.n_components == 1

    def logarithm(self) -> GaussianLaw:
        """Return the law of the logarithm, for steps that never call the sampler."""
        return GaussianLaw(self.process, replace(self.form, log=False))

    def variances(self) -> Array:
        """Return the variance of each stage and component."""
        variance = self._form_variances()
        return np.expm1(variance) * np.exp(2 * self.form.mean + variance)

    def expected_path(self) -> Array:
        """Return the mean of each stage and component."""
        return np.exp(self.form.mean + self._form_variances() / 2)

    def _slopes(self, regression: Array, order: int) -> Array | None:
        return _lognormal_slopes(self.form, regression, order)

    def quantize(
        self, history: Array, count: int, order: int, weights: Array
    ) -> tuple[Array, Array] | None:
        """Return exact quantizers, which only a single component has."""
        if self.n_components > 1:
            return super().quantize(history, count, order, weights)
        mean, factor = self.form.conditional(history)
        deviation = abs(float(factor[0, 0]))
        points, mass = quantize_normal(count, order, deviation) if deviation else np.ones((2, 1))
        values = np.exp(mean[:, None]) * points[:, None]
        return values, np.broadcast_to(mass, values.shape[:2])

    def moments(self, history: Array) -> tuple[Array, Array]:
        """Return exact conditional means and covariances."""
        log_mean, factor = self.form.conditional(history)
        log_covariance = factor @ factor.T
        mean = np.exp(log_mean + np.diag(log_covariance) / 2)
        return mean, mean[:, None] * mean[..., None] * np.expm1(log_covariance)


def _lognormal_slopes(form: GaussianForm, powers: Array, order: int) -> Array | None:
    """Return how far later values move with past ones, or None if that has no bound.

    A later value is a random factor times powers of past ones. Its slope is bounded only if it
    is proportional to one of them, as in a geometric random walk, or depends on none.
    """
    linear = np.abs(powers - 1) < 1e-9
    if (np.abs(powers[~linear]) > 1e-9).any() or (linear.sum(axis=1) > 1).any():
        return None
    later = slice(powers.shape[1], sum(powers.shape))
    mean = form.mean.ravel()
    variance = (form.factor[later, later] ** 2).sum(axis=1)
    # The factor's mean will do for one component at order 1; otherwise its root mean square.
    moment = order if form.mean.shape[1] == 1 else 2
    exponent = (mean[later] + moment * variance / 2)[:, None] - mean[: later.start]
    return np.exp(exponent, where=linear, out=np.zeros(powers.shape))
