"""The values that data allow, and whether a process keeps to them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from treequant import Process
from treequant_plugins._shared import Array
from treequant_plugins.margins._margin import resolve_bounds, without_dust

# A normal value lies further out than this many deviations about once in a trillion draws.
_NEVER = 7.0
# An end of the range is a bound if the data come back to it so often, and this many times as often
# as to the values beside it. Data with so few values, such as on or off, need only come back often.
_VISITS, _AS_OFTEN, _NEIGHBOURS = 3, 3, 5
_FEW_VALUES, _MANY_VISITS = 10, 10


class Support(NamedTuple):
    """Each component's least and greatest possible value."""

    low: Array
    high: Array
    inferred: str = ""  # which bounds the data rest on, in words

    @classmethod
    def of(cls, paths: Array, bounds: Any) -> "Support":
        """Complete the given bounds from the data: zero, or a value that they rest on."""
        rows = paths.reshape(-1, paths.shape[2])
        complete = np.asarray(np.isfinite(rows).all(axis=1))
        if not complete.any():
            raise ValueError("Every row misses a value. Fill some in, or leave out a component.")
        rows = without_dust(rows[complete])
        shape = paths.shape if complete.all() else (len(rows), 1, -1)
        sides = list(resolve_bounds(bounds, rows.reshape(shape)))
        starts = (np.arange(len(complete)) % paths.shape[1] == 0)[complete]
        notes = []
        for index, (sign, word) in enumerate([(-1, "least"), (1, "greatest")]):
            if bounds is not None and bounds[index] is not None:
                continue
            end = sign * (sign * rows).max(axis=0)
            rests = np.array([_rests_at_the_top(sign * x, starts) for x in rows.T])
            for d in np.flatnonzero(rests & (end != sides[index][0])):
                owner = f" of component {d + 1}" * (len(end) > 1)
                notes.append(f"{end[d]:g} as the {word} value{owner}")
            sides[index] = np.where(rests, end, sides[index])
        low, high = (side[0] if (side == side[0]).all() else side for side in sides)
        note = f"Took {', and '.join(notes)}, since the data keep coming back to it."
        return cls(low, high, note * bool(notes))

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
        if self.low.size > 1 or self.high.size > 1:
            return "beyond a component's bounds"
        sides = zip(("below", "above"), (self.low[0], self.high[0]))
        return " or ".join(f"{word} {side:g}" for word, side in sides if np.isfinite(side))


def _rests_at_the_top(values: Array, starts: Array) -> bool:
    """Tell a capacity from a record. Equal values in a row are one visit, as in a price's step."""
    arrivals = values[starts | np.append(True, np.diff(values) != 0)]
    visits = np.unique(arrivals, return_counts=True)[1]
    if len(visits) == 1:
        return len(values) > _VISITS
    if len(visits) <= _FEW_VALUES and visits[-1] >= _MANY_VISITS:
        return True
    return bool(visits[-1] >= max(_VISITS, _AS_OFTEN * visits[-1 - _NEIGHBOURS : -1].mean()))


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
