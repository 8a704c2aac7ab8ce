"""The linear effect of a history on the next stage."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant.numerics.moments._procrustes import loadings_of, regress


@dataclass(frozen=True)
class Trend:
    """The regression of a stage on the last few before it."""

    lags: int
    slope: Array | None

    @classmethod
    def of(cls, paths: Array, mass: Array) -> "Trend":
        """Regress the last stage of the paths, on as many lags as their number bears."""
        stages = paths.shape[1]
        width = max(int(np.ptp(paths, axis=0).any(axis=0).sum()), 1)  # constants cost nothing
        lags = int(min(stages - 1, 0.1 / (mass @ mass) / width, max(64 // width, 1)))
        if not lags:
            return cls(0, None)
        past = paths[:, -1 - lags : -1].reshape(len(paths), -1)
        return cls(lags, regress(loadings_of(past, mass), loadings_of(paths[:, -1], mass)))

    def __call__(self, history: Array) -> Array:
        """Return the part of the next stage that is linear in histories (..., t, components)."""
        if self.slope is None:
            return np.zeros((*history.shape[:-2], history.shape[-1]))
        return history[..., -self.lags :, :].reshape(*history.shape[:-2], -1) @ self.slope
