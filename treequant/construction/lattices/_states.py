"""Building lattices from simulated paths."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant._support._tasks import run, shown
from treequant.construction._settings import Settings
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._large_samples import cluster_many
from treequant.process.forecasting._recursive_forecast import RecursiveForecast
from treequant.series._labels import Labels
from treequant.tree._lattice import Lattice
from treequant.tree._levels import expected_paths
from treequant.tree._memory import Memory


def marginal_lattice(
    paths: Array, counts: list[int], labels: Labels, settings: Settings
) -> Lattice:
    """Quantize each stage's values apart, and count the transitions."""
    tasks = [(paths[:, t], count, settings, t) for t, count in enumerate(counts)]
    states, cells = zip(*run(_quantize, tasks, settings.n_jobs, "stages"))
    return Lattice(list(states), _transitions(list(cells)), labels)


def _quantize(sample: Array, count: int, settings: Settings, stage: int) -> tuple[Array, Array]:
    """Return one stage's states, sorted, and each draw's state."""
    rng = settings.seed.child(stage).rng()
    order = settings.order
    weights = settings.weights
    labels = cluster_many(weighted(sample, weights), count, order, rng)
    value = centres(sample, labels, None, order, weights)[0]
    states, number = np.unique(value, axis=0, return_inverse=True)
    return states, number.astype(np.min_scalar_type(count))[labels]


def remembering_lattice(
    paths: Array, forecast: RecursiveForecast, counts: list[int], labels: Labels, settings: Settings
) -> Lattice:
    """Cluster each path's innovation plus the remaining path that its last state expected.

    A state's value is the centre of its paths' own values, so it lies inside their range.
    """
    position, cell = np.zeros((1, 1)), np.zeros(len(paths), dtype=np.int64)
    states, cells = [], []
    for stage, (carry, innovation) in enumerate(
        shown(forecast.moves(paths), len(counts), "stages")
    ):
        pool = _rounded((position @ carry)[cell] + innovation)
        cell = cluster_many(pool, counts[stage], settings.order, settings.seed.child(stage).rng())
        value = centres(paths[:, stage], cell, None, settings.order, settings.weights)[0]
        ranked = np.argsort(value[:, 0], kind="stable")
        cell = np.argsort(ranked)[cell]
        position = centres(pool, cell, None, 2)[0]
        states.append(value[ranked])
        cells.append(cell.astype(np.min_scalar_type(len(value))))
    return Lattice(states, _transitions(cells), labels)


def _rounded(pool: Array) -> Array:
    """Merge points that differ by rounding only, which would otherwise get states of their own."""
    step = 2.0 ** np.floor(np.log2(np.abs(pool).max() + 1e-200) - 24)
    return np.rint(pool / step) * step


def _transitions(cells: list[Array]) -> list[Array]:
    matrices = []
    before = np.zeros(len(cells[0]), dtype=np.int64)
    for cell in cells:
        shape = int(before.max()) + 1, int(cell.max()) + 1
        visits = np.bincount(before * shape[1] + cell, minlength=shape[0] * shape[1]).reshape(shape)
        matrices.append(visits / visits.sum(axis=1, keepdims=True))
        before = cell.astype(np.int64)
    return matrices


def memory_of(lattice: Lattice, forecast: RecursiveForecast) -> Memory:
    """Return what finds the state whose expected remaining path is nearest to a history's."""
    places = [forecast.locate(stage, path) for stage, path in expected_paths(lattice.levels())]
    places.reverse()
    slopes = []
    for stage, slope in enumerate(forecast.slopes()):
        # Only the directions in which the states differ decide which is nearest.
        basis = np.linalg.svd(places[stage] - places[stage][0], full_matrices=False).Vh.T
        places[stage] = places[stage] @ basis
        slopes.append(slope @ basis)
    real = _stacked([np.ones((len(stage_places), 1)) for stage_places in places])
    return Memory(forecast.mean, _stacked(slopes), np.where(real, _stacked(places), np.nan))


def _stacked(arrays: list[Array]) -> Array:
    """Stack arrays of unequal shapes, padded with zeros."""
    shape = np.max([array.shape for array in arrays], axis=0)
    return np.stack([np.pad(x, [(0, more) for more in shape - x.shape]) for x in arrays])
