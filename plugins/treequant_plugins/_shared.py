"""What several distributions have in common."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.covariance import OAS

from treequant import GaussianForm, Process
from treequant.plugin_kit import check_count, check_finite, check_path_size

Array = np.ndarray[Any, Any]

# The rest of the target of shrinkage is independence, so that no value follows from the others.
_PERSISTENT = 0.85


class Immutable(Process):
    """A process whose attributes are set once."""

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"A {type(self).__name__} cannot be changed. Make a new one, or use with_labels."
        )


class FormProcess(Immutable):
    """A process that its Gaussian form describes in full."""

    gaussian_form: GaussianForm
    mean: Array
    cov: Array

    def _set_form(self, form: GaussianForm) -> None:
        n_stages, n_components = form.mean.shape
        self._set(gaussian_form=form, n_stages=n_stages, n_components=n_components)
        self._set(mean=form.mean, cov=form.factor @ form.factor.T)

    def sample_next(self, history: Array, n_samples: int, rng: np.random.Generator) -> Array:
        """Draw from the exact conditional law; see `treequant.Process.sample_next`."""
        normals = rng.standard_normal((len(history), n_samples, self.n_components))
        return self.gaussian_form.next_values(history, normals)


class Inverted(Immutable):
    """A process that draws by passing uniforms through its `transform_next`."""

    def sample_next(self, history: Array, n_samples: int, rng: np.random.Generator) -> Array:
        """Draw from the conditional law; see `treequant.Process.sample_next`."""
        uniforms = rng.random((len(history), n_samples, self.n_components))
        values = self.transform_next(history, uniforms.clip(1e-300))
        assert values is not None
        return values


def as_path_array(paths: ArrayLike) -> Array:
    """Return two or more finite paths as (paths, stages, components)."""
    data = check_finite(paths, "paths")
    if data.ndim not in (2, 3) or len(data) < 2 or not data.size:
        raise ValueError(f"Give two or more paths, (paths, stages[, components]): {data.shape}.")
    return data.reshape(*data.shape[:2], -1)


def logarithm(values: Array, what: str) -> Array:
    """Return the logarithm of data that must be positive."""
    if (values <= 0).any():
        where = tuple(np.argwhere(values <= 0)[0].tolist())
        kind = "Negative values" if (values < 0).any() else "Zeros"
        raise ValueError(
            f"{kind} in data: {what} needs positive values, but the one at index {where} is "
            f"{values[where]:g}. Use the 'copula' model."
        )
    return np.log(values)


def standardize(rows: Array) -> tuple[Array, Array, Array]:
    """Return standardized columns, with their means and deviations. Constants stay exact."""
    shifted = rows - rows[0]
    deviation = shifted.std(axis=0, ddof=1)
    scores = (shifted - shifted.mean(axis=0)) / np.where(deviation > 0, deviation, 1.0)
    return scores, rows[0] + shifted.mean(axis=0), deviation


def estimate(paths: Array, shrinkage: float | str) -> tuple[Array, Array]:
    """Return the mean and covariance of paths, with their correlations shrunk."""
    count, stages, width = paths.shape
    check_path_size(stages, width)
    scores, mean, deviation = standardize(paths.reshape(count, -1))
    correlation = scores.T @ scores / (count - 1)
    if shrinkage == "auto":
        varying = scores[:, deviation > 0]
        if count <= 2 * varying.shape[1]:
            share = _oracle_shrinkage(varying)
            correlation *= 1 - share
            correlation += share * _PERSISTENT * _persistent(scores.reshape(paths.shape))
    elif isinstance(shrinkage, Real) and 0 <= float(shrinkage) <= 1:
        correlation *= 1 - float(shrinkage)
    else:
        raise ValueError(f"shrinkage must be 'auto' or a number from 0 to 1, not {shrinkage!r}.")
    np.fill_diagonal(correlation, 1.0)
    return mean.reshape(paths.shape[1:]), correlation * np.outer(deviation, deviation)


def _persistent(scores: Array) -> Array:
    """Return the correlations of a level for each path and component, plus independent noise.

    The levels keep their variances, and so the sums over the stages do. They share one factor.
    """
    count, stages, _ = scores.shape
    varying = scores.any(axis=0)
    lengths = varying.sum(axis=0).clip(1)
    levels = scores.sum(axis=1) / lengths / np.sqrt(count - 1)
    _, sizes, axes = np.linalg.svd(levels, full_matrices=False)
    variance = (levels**2).sum(axis=0)
    between = sizes[0] ** 2 * np.outer(axes[0], axes[0])
    # The noise sums to zero over the stages, so it takes a little from each pair of them.
    np.fill_diagonal(between, variance - (1 - variance) / (lengths - 1).clip(1))
    return np.tile(between, (stages, stages))


def _oracle_shrinkage(scores: Array) -> float:
    # The function `oas` also inverts the covariance, which takes minutes for long paths.
    return float(OAS(store_precision=False).fit(scores).shrinkage_)


def choose(weights: Array, uniforms: Array) -> tuple[Array, Array]:
    """Draw an index from each row of `weights` for each of its uniforms, by inversion.

    Also return where each uniform fell within its index's interval, which is uniform again.
    """
    count, size = weights.shape
    rows = np.arange(count)[:, None]
    ends = np.cumsum(weights, axis=1)
    ends = (ends / ends[:, -1:] + rows).ravel()
    levels = np.minimum(uniforms + rows, np.nextafter(rows + 1.0, 0))
    found = np.searchsorted(ends, levels, side="right")
    start = np.where(found > 0, ends[found - 1], 0.0)
    within = (levels - start) / (ends[found] - start)
    return found - rows * size, within.clip(1e-12, 1 - 1e-12)


def period_of(model: Any) -> int:
    """Return the period that `fit` found for a model, or that it was given; 1 for none."""
    season = getattr(model, "season_", model.season)
    return 1 if season is None else check_count(season, "season")
