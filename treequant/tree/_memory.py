"""What a result keeps so that a history can find its node or state."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant.numerics.quantizers._large_samples import nearest
from treequant.tree._dataset import format_version

_DIMENSIONS = {
    "memory_mean": ("stage", "component"),
    "memory_slope": ("stage", "lag", "component", "direction"),
    "memory_place": ("stage", "state", "direction"),
}


@dataclass(frozen=True)
class Memory:
    """A linear map from a history to its expected future, and each state's place in those terms."""

    mean: Array  # (stages, components)
    slope: Array  # (stages, lags from 0, components, directions)
    place: Array  # (stages, states, directions), with NaN in the padding

    def states(self, paths: Array, start: int) -> Array:
        """Return the nearest state at each stage. Values before the start count as their means."""
        stages = (start + np.arange(paths.shape[1])) % len(self.mean)
        backward = np.ascontiguousarray((paths - self.mean[stages])[:, ::-1])
        found = np.empty(paths.shape[:2], dtype=np.int64)
        for step, stage in enumerate(stages):
            found[:, step] = self._nearest(backward[:, len(stages) - 1 - step :], stage)
        return found

    def last_state(self, history: Array, stage: int) -> int:
        """Return the state of one history, (stages, components), at its last `stage`."""
        backward = history[::-1][: self.slope.shape[1]]
        stages = (stage - np.arange(len(backward))) % len(self.mean)
        return int(self._nearest((backward - self.mean[stages])[None], stage)[0])

    def _nearest(self, backward: Array, stage: int) -> Array:
        """Return the states of deviations from the mean, (paths, lags from 0, components)."""
        recent = backward[:, : self.slope.shape[1]]
        slope = self.slope[stage, : recent.shape[1]].reshape(-1, self.slope.shape[3])
        places = self.place[stage, np.isfinite(self.place[stage, :, 0])]
        return nearest(recent.reshape(len(recent), -1) @ slope, places)

    @classmethod
    def of_nearest(cls, values: Array, weights: Array) -> "Memory":
        """Return the memory of the present alone, which finds the nearest weighted value."""
        stages, _, width = values.shape
        slope = weighted(np.eye(width), weights)
        return cls(np.zeros((stages, width)), np.tile(slope, (stages, 1, 1, 1)), values @ slope)

    def of_stages(self, stages: slice) -> "Memory":
        """Return that of a run of stages."""
        place = self.place[stages]
        real = np.isfinite(place[:, :, 0]).any(axis=0)
        return Memory(self.mean[stages], self.slope[stages], place[:, real])

    def added_to(self, lattice: xr.Dataset) -> xr.Dataset:
        """Return the lattice's Dataset with this memory in it."""
        arrays = self.mean, self.slope, self.place
        variables = {name: (_DIMENSIONS[name], x) for name, x in zip(_DIMENSIONS, arrays)}
        return _stamped(lattice.assign(variables))

    @classmethod
    def of(cls, lattice: xr.Dataset) -> "Memory | None":
        """Return a lattice's memory, if it has one."""
        if not set(_DIMENSIONS) <= set(lattice.variables):
            return None
        mean, slope, place = (lattice[x].transpose(*dims).values for x, dims in _DIMENSIONS.items())
        real = np.arange(place.shape[1]) < lattice["n_states"].values[:, None]
        finite = np.isfinite(mean).all() and np.isfinite(slope).all()
        if not finite or (np.isfinite(place).all(axis=2) != real).any():
            raise ValueError("The lattice's memory does not fit its states. Fit it again.")
        return cls(mean, slope, place)


def with_weights(result: xr.Dataset, weights: Array) -> xr.Dataset:
    """Return a tree or lattice with the weights under which its nearest values are found."""
    dimensions = ("combination", "component")[-weights.ndim :]
    return _stamped(result.assign(component_weight=(dimensions, weights)))


def weights_of(result: xr.Dataset) -> Array | None:
    """Return the weights that a result holds, if any."""
    if "component_weight" not in result:
        return None
    return result["component_weight"].transpose(..., "component").values


def _stamped(result: xr.Dataset) -> xr.Dataset:
    return result.assign_attrs(format_version=format_version(result))
