"""Cuts as variables of their lattice's Dataset."""

import zlib
from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.problem.cuts._graph import PolicyGraph
from treequant.problem.cuts._pool import Place
from treequant.problem.stages._model import PeriodModel, StageModel
from treequant.tree._dataset import format_version
from treequant.tree._lattice import CUT_VARIABLES, check_cuts

_CONSTANT = "constant term"


def _terms(graph: PolicyGraph, stage: int) -> list[str]:
    """Name a point's entries. A state and a variable may have the same name."""
    decisions = (f"decision {name}" for name in graph.here_and_now[stage])
    return [*(f"state {name}" for name in graph.model.state_names), *decisions, _CONSTANT]


def with_cuts(lattice: xr.Dataset, graph: PolicyGraph, signatures: Array) -> xr.Dataset:
    """Return a lattice with a graph's cuts."""
    names = list(dict.fromkeys(x for t in range(len(graph.pools)) for x in _terms(graph, t)))
    stages, states, kinds, blocks = [], [], [], []
    for stage, pool in enumerate(graph.pools):
        columns = [names.index(name) for name in _terms(graph, stage)]
        limits = np.array(pool.limit_states), pool.limits
        for kind, (owners, cuts) in enumerate([pool.cuts(), limits]):
            blocks.append(np.zeros((len(cuts), len(names))))
            blocks[-1][:, columns] = cuts
            stages += [stage + 1] * len(cuts)
            states += list(owners)
            kinds += [kind] * len(cuts)
    result = without_cuts(lattice).assign(
        cut_coefficient=(("cut", "cut_term"), np.concatenate(blocks)),
        cut_stage=("cut", np.array(stages, dtype=np.int64)),
        cut_state=("cut", np.array(states, dtype=np.int64)),
        cut_is_feasibility=("cut", np.array(kinds, dtype=np.int64)),
        model_signature=(("stage", "state"), signatures),
    )
    result = result.assign_coords(cut_term=np.array(names, dtype=str))
    return result.assign_attrs(format_version=format_version(result))


def without_cuts(data: xr.Dataset) -> xr.Dataset:
    """Return the lattice alone."""
    lattice = data.drop_vars([*CUT_VARIABLES, "cut_term", "recent_value"], errors="ignore")
    return lattice.assign_attrs(format_version=format_version(lattice))


def add_cuts(graph: PolicyGraph, data: xr.Dataset, signatures: Array) -> None:
    """Put a Dataset's cuts into a graph, if they were found for the same model."""
    check_cuts(data)
    known = data["model_signature"].transpose("stage", "state").values
    if len(differing := np.argwhere(~np.isclose(known, signatures, rtol=0, atol=1e-9))):
        raise ValueError(
            f"These cuts were found for another model: it differs at stage {differing[0, 0] + 1}, "
            "or in its discount or end value. Only the start may change. To train anew on the same "
            "lattice, fit to the old policy's lattice_."
        )
    stages, states, kinds = (data[f"cut_{x}"].values for x in ("stage", "state", "is_feasibility"))
    for stage, pool in enumerate(graph.pools):
        rows = np.flatnonzero(stages == stage + 1)
        cuts = data["cut_coefficient"].isel(cut=rows).sel(cut_term=_terms(graph, stage))
        for cut, state, kind in zip(cuts.transpose("cut", ...).values, states[rows], kinds[rows]):
            if kind:
                pool.add_limit(int(state), cut, Place(stage, int(state)))
            elif not pool.is_floor(state, cut):
                pool.add(state, cut)


def signatures_of(model: StageModel, models: Sequence[Sequence[PeriodModel]]) -> Array:
    """Return a number for each stage and state, which any change to its model would alter.

    It does not depend on the order of variables or constraints, and rounding hardly moves it.
    """
    signatures = np.zeros((len(models), max(map(len, models))))
    for stage, periods in enumerate(models):
        signatures[stage, : len(periods)] = [_signature(model, period) for period in periods]
    return signatures


def _signature(model: StageModel, period: PeriodModel) -> float:
    program = period.program
    weight = np.ones(len(program.low))
    weight[list(period.variables.values())] = list(map(_weight, period.variables))
    weight[list(period.here_and_now.values())] += 1
    for name, before, after in zip(model.state_names, period.incoming, period.outgoing):
        weight[before] += 2 * _weight(name)
        weight[after] += 3 * _weight(name)
    row, column, value = program.entries
    sums = np.bincount(row, value * weight[column], len(program.row_low))
    numbers = program.low, program.high, program.is_integer, model.ending(period).cost, program.cost
    by_column = np.sin(weight + _mixed(numbers))
    by_row = np.sin(_mixed((sums, program.row_low, program.row_high)))
    return float(by_column.sum() + by_row.sum() + np.arcsinh(program.constant) + model.discount)


def _mixed(arrays: Sequence[Array]) -> Array:
    squeezed = np.arcsinh(np.array(arrays, dtype=float).clip(-1e30, 1e30))
    return np.sqrt(np.arange(len(arrays)) + 1.5) @ squeezed


@cache
def _weight(name: str) -> float:
    return 1 + zlib.crc32(name.encode()) / 2**32
