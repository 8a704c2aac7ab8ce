"""How a forecast's errors depend on its level: their bias, and their size."""

import numpy as np
from scipy.special import chdtri

from treequant_plugins._shared import Array
from treequant_plugins.forecasts._minimum import refined, rough_minimum

# A dependence is believed if so strong a one would seldom arise by chance.
_LEVEL = 0.05


def rescaled_residuals(levels: Array, errors: Array, used: Array, features: Array) -> Array:
    """Return each past error, (n, stages), as it would have been at the last of the levels.

    Only errors that are `used` say anything about bias and size. The others become the bias.
    """
    bias = _bias(levels, errors, used * 1.0)
    # Small errors tell more about the bias than large ones, and a better bias more about sizes.
    for _ in range(3):
        exponents = _exponents(features[:-1], np.abs(errors - bias[:-1]), used)
        log_scale = features @ exponents
        factor = np.exp((log_scale[-1] - log_scale[:-1]).clip(-5, 5))
        if not exponents.any():
            break
        bias = _bias(levels, errors, used * factor**2)
    return bias[-1] + factor * (errors - bias[:-1]) * used


def size_features(levels: Array, low: Array, high: Array) -> Array:
    """Return what the logarithm of an error's size may be linear in, (n, stages, features)."""
    span = np.ptp(levels) or 1.0
    rooms = [levels - low, high - levels]
    features = [np.log(room + 0.003 * span) for room in rooms if np.isfinite(room).all()]
    return np.stack(features or [levels / span], axis=2)


def _bias(levels: Array, errors: Array, weights: Array) -> Array:
    """Return the mean error at each level: each stage's own, and one slope if there is one."""
    shares = weights / (weights.sum(axis=0) + 1e-300)
    gaps = levels - (shares * levels[:-1]).sum(axis=0)
    mean = (shares * errors).sum(axis=0)
    by_path = (weights * gaps[:-1] * (errors - mean)).sum(axis=1, keepdims=True)
    if not _is_clear(by_path):
        return np.broadcast_to(mean, levels.shape)
    return mean + by_path.sum() / (weights * gaps[:-1] ** 2).sum() * gaps


def _is_clear(by_path: Array) -> bool:
    """Apply a score test. Errors within one path depend on each other, so each path counts once."""
    total = by_path.sum(axis=0)
    return bool(total @ np.linalg.pinv(by_path.T @ by_path) @ total >= chdtri(len(total), _LEVEL))


def _exponents(features: Array, size: Array, used: Array) -> Array:
    """Fit the errors' sizes by the Laplace likelihood, with a level for each stage."""
    count = used.sum(axis=0).clip(1)
    mean = (features * used[..., None]).sum(axis=0) / count[:, None]
    features = (features - mean) * used[..., None]

    def slopes(exponents: Array) -> tuple[float, Array]:
        scaled = size * np.exp(-features @ exponents)
        level = scaled.sum(axis=0) / count + 1e-300
        loss = used.sum(axis=0) @ np.log(level)
        return float(loss), -np.einsum("nt,ntf->nf", scaled / level - used, features)

    start = np.zeros(features.shape[2])
    if not _is_clear(slopes(start)[1]):
        return start

    def loss(exponents: Array) -> tuple[float, Array]:
        value, by_path = slopes(exponents)
        return value, by_path.sum(axis=0)

    limits = [(-3, 3)] * len(start)
    return refined(loss, rough_minimum(loss, start, limits)[1], limits)
