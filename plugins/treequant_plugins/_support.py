"""The values that data allow, and whether a process keeps to them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from treequant import Process
from treequant_plugins._margin import resolve_bounds, without_dust
from treequant_plugins._shared import Array

# A normal value lies further out than so many deviations about once in a trillion draws.
_NEVER = 7.0
# A least or greatest value is a bound if it holds so many observations, and this share of them.
_RESTING, _RESTING_SHARE = 5, 0.01


class Support(NamedTuple):
    """Each component's least and greatest possible value."""

    low: Array
    high: Array

    @classmethod
    def of(cls, paths: Array, bounds: Any) -> "Support":
        """Complete the given bounds from the data: zero, or a value that they rest on."""
        rows = paths.reshape(-1, paths.shape[2])
        rows = without_dust(rows[np.isfinite(rows).all(axis=1)])
        if not len(rows):
            raise ValueError("Every row misses a value. Fill some in, or leave out a component.")
        sides = [side[0] for side in resolve_bounds(bounds, rows[:, None])]
        for index, end in enumerate((rows.min(axis=0), rows.max(axis=0))):
            if bounds is None or bounds[index] is None:
                rests = (rows == end).sum(axis=0) >= max(_RESTING, _RESTING_SHARE * len(rows))
                sides[index] = np.where(rests, end, sides[index])
        return cls(*sides)

    def holds(self, process: Process) -> bool:
        """Tell whether a process stays inside. One that is not Gaussian is probed at its ends."""
        if (form := process.gaussian_form) is not None:
            reach = _NEVER * np.linalg.norm(form.factor, axis=1).reshape(form.mean.shape)
            ends = np.array([form.mean - reach, form.mean + reach])
            ends = np.exp(ends) if form.log else ends
        else:
            ends = _probed(process)
        return bool(((self.low <= ends) & (ends <= self.high)).all())

    def beyond(self) -> str:
        """Say where values must not go."""
        if len(self.low) > 1:
            return "beyond a component's bounds"
        sides = zip(("below", "above"), (self.low[0], self.high[0]))
        return " or ".join(f"{word} {side:g}" for word, side in sides if np.isfinite(side))


def _probed(process: Process) -> Array:
    """Return paths on which nearly every uniform is far out in a tail."""
    rng = np.random.default_rng(0)
    paths = np.empty((256, 0, process.n_components))
    for _ in range(process.n_stages):
        uniforms = ndtr(_NEVER * rng.uniform(-1, 1, (len(paths), 1, process.n_components)))
        values = process.transform_next(paths, uniforms)
        assert values is not None
        paths = np.concatenate([paths, values], axis=1)
    return paths
