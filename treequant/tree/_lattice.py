"""The lattice Dataset."""

from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.numerics._ragged import offsets
from treequant.series._aligner import CONDITIONED_ON, Aligner, Origin
from treequant.series._labels import Labels, read_labels, stage_coordinates
from treequant.tree._dataset import format_version, from_dataset, to_dataset
from treequant.tree._levels import Level, Levels, Merging, possible, reach

CUT_VARIABLES = "cut_coefficient", "cut_stage", "cut_state", "cut_is_feasibility", "model_signature"


@dataclass(frozen=True)
class Lattice:
    """Each stage's states, (states, components), and the matrix that leads to them."""

    states: list[Array]
    transitions: list[Array]
    labels: Labels
    wrap: Array | None = None  # of a cycle: from the last stage's states to the first's

    def probabilities(self) -> list[Array]:
        """Return the probability of each stage's states."""
        marginals = [np.ones(1)]
        for matrix in self.transitions:
            marginals.append(marginals[-1] @ matrix)
        return marginals[1:]

    def levels(self) -> Levels:
        """Return the stages, with a branch for each possible transition."""
        levels: Levels = []
        for values, matrix in zip(self.states, self.transitions):
            first = offsets(np.count_nonzero(matrix, axis=1))
            levels.append(Merging(first, matrix[matrix > 0], values, np.nonzero(matrix)[1]))
        return levels

    def reachable(self) -> "Lattice":
        """Drop the states that cannot be reached. Of a cycle, this is one round."""
        live = [np.ones(1, dtype=bool)]
        for matrix in self.transitions:
            live.append(matrix[live[-1]].sum(axis=0) > 0)
        states = [values[kept] for values, kept in zip(self.states, live[1:])]
        matrices = [matrix[np.ix_(a, b)] for matrix, a, b in zip(self.transitions, live, live[1:])]
        return Lattice(states, matrices, self.labels)

    def values(self, states: Array) -> Array:
        """Return the paths through these states, (paths, stages)."""
        return np.stack(
            [values[stage_states] for values, stage_states in zip(cycle(self.states), states.T)],
            axis=1,
        )

    def to_dataset(self, **attributes: Any) -> xr.Dataset:
        """Pad the stages to a common number of states."""
        counts = [len(values) for values in self.states]
        width = self.states[0].shape[1]
        shape = (len(counts), max(counts))
        value, probability = np.full((*shape, width), np.nan), np.zeros(shape)
        transition = np.zeros((*shape, shape[1]))
        for t, (matrix, marginal) in enumerate(zip(self.transitions, self.probabilities())):
            value[t, : counts[t]], probability[t, : counts[t]] = self.states[t], marginal
            transition[t, : len(matrix), : counts[t]] = matrix
        data = xr.Dataset(
            {
                "n_states": ("stage", counts),
                "value": (("stage", "state", "component"), value),
                "probability": (("stage", "state"), probability),
                "transition": (("stage", "previous_state", "state"), transition),
            },
            coords=stage_coordinates(self.labels, len(counts), width),
            attrs={"format_version": 1, "kind": "lattice", **attributes},
        )
        if self.wrap is not None:
            wrap = np.pad(self.wrap, [(0, shape[1] - size) for size in self.wrap.shape])
            data["wrap"] = ("previous_state", "state"), wrap
        return data.assign_attrs(format_version=format_version(data))

    @classmethod
    def from_dataset(cls, data: Any) -> "Lattice":
        """Check a user's lattice."""
        if not is_lattice(data) or {"n_states", "value"} - set(data.variables):
            raise ValueError("Expected a lattice Dataset: a fitted estimator's lattice_.")
        counts = data["n_states"].values.tolist()
        value = data["value"].transpose("stage", "state", "component").values.astype(float)
        stored = data["transition"].transpose("stage", "previous_state", "state").values
        transition = stored.astype(float)
        rounding = max(1e-6, 4 * np.finfo(stored.dtype).eps if stored.dtype.kind == "f" else 0)
        states = [values[:count] for values, count in zip(value, counts)]
        matrices = [matrix[:n, :m] for matrix, n, m in zip(transition, [1, *counts], counts)]
        names = [f"Stage {stage + 1}" for stage in range(len(counts))]
        if "wrap" in data.variables:
            wrap = data["wrap"].transpose("previous_state", "state").values.astype(float)
            matrices.append(wrap[: counts[-1], : counts[0]])
        for name, values, matrix in zip([*names, "The wrap"], cycle(states), matrices):
            sound = (matrix >= 0).all() and np.allclose(
                matrix.sum(axis=1), 1, rtol=0, atol=rounding
            )
            if not (sound and np.isfinite(values).all()):
                raise ValueError(
                    f"{name} of the lattice needs finite values, and transition "
                    "probabilities whose rows sum to 1."
                )
            # Solvers want sums of 1 to eight digits. Those that are exact are left alone.
            total = matrix.sum(axis=1, keepdims=True)
            matrix /= np.where(np.abs(total - 1) > 1e-14, total, 1.0)
        return cls(states, matrices[: len(counts)], read_labels(data), *matrices[len(counts) :])

    def refuse_cycle(self, what: str) -> None:
        """Raise if this is a cycle, which `what` cannot hold."""
        if self.wrap is not None:
            raise ValueError(
                f"{what} cannot hold the wrap of a cycle. Save it as .nc, or write .json with "
                "to_sddp."
            )


def check_cuts(data: xr.Dataset) -> None:
    """Refuse cuts that are incomplete, or do not fit their lattice."""
    if not set(CUT_VARIABLES) & set(data.variables):
        return
    if {*CUT_VARIABLES, "cut_term"} <= set(data.variables):
        stage, state, counts = (data[x].values for x in ("cut_stage", "cut_state", "n_states"))
        limit = counts[(stage - 1) % len(counts)]
        is_placed = (stage >= 1) & (stage <= len(counts)) & (state >= 0) & (state < limit)
        if is_placed.all() and np.isfinite(data["cut_coefficient"].values).all():
            return
    raise ValueError("The cuts are incomplete, or do not fit their lattice. Train them again.")


def is_lattice(data: Any) -> bool:
    """Tell a lattice from a tree."""
    return isinstance(data, xr.Dataset) and "transition" in data.variables


def read_levels(data: Any) -> tuple[Levels, Labels]:
    """Check a user's tree or lattice, and return the nodes or states that can be reached."""
    if is_lattice(data):
        lattice = Lattice.from_dataset(data).reachable()
        return lattice.levels(), lattice.labels
    levels, labels = from_dataset(data)
    return possible(levels), labels


def of_stages(result: xr.Dataset, start: int, stop: int) -> xr.Dataset:
    """Return a tree or lattice for a run of its stages. The first reveals all before it."""
    if is_lattice(result):
        whole = Lattice.from_dataset(result)
        transitions = [whole.probabilities()[start][None], *whole.transitions[start + 1 : stop]]
        labels = whole.labels.of_stages(start, stop)
        return Lattice(whole.states[start:stop], transitions, labels).to_dataset()
    levels, labels = from_dataset(result)
    first = Level(
        offsets(np.array([len(levels[start])])), reach(levels)[start + 1], levels[start].value
    )
    return to_dataset([first, *levels[start + 1 : stop]], labels.of_stages(start, stop))


def aligner_of(result: xr.Dataset, origin: Origin | None = None) -> Aligner:
    """Return the stages of a tree or lattice. Without its estimator's record, go by its own."""
    levels, labels = read_levels(result)
    origin = origin or Origin(is_conditional=CONDITIONED_ON in result.attrs)
    if "wrap" in result.variables:  # a cycle suits any time
        origin = replace(origin, is_conditional=False)
    return Aligner(labels, len(levels), levels[0].value.shape[1], origin)


def refuse_longer(result: xr.Dataset, source: Any) -> None:
    """Raise if a cycle is set beside a process of more than one round."""
    length = result.sizes.get("stage")
    if "wrap" in result.variables and getattr(source, "n_stages", length) != length:
        raise ValueError(
            f"This lattice is one round of a cycle, and the process has {source.n_stages} stages "
            f"and a start of its own. Use diagnose, with paths of one late round of {length}."
        )
