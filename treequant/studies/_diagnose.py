"""What a tree keeps of the risk in its source."""

from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_count, check_draws
from treequant._support._random import RandomState, Seed
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._blocks import blocks_attribute
from treequant.series._labels import Labels, component_order, stage_coordinates
from treequant.series._paths import Paths, as_paths
from treequant.studies._remedy import Case, remedy
from treequant.studies._summary import (
    LAGS,
    LEVELS,
    Marginals,
    Summary,
    ratio,
    summarize_form,
    summarize_lattice,
    summarize_paths,
)
from treequant.studies._verdict import verdict
from treequant.tree._dataset import from_dataset
from treequant.tree._lattice import Lattice, is_lattice, refuse_longer
from treequant.tree._levels import reach, scenario_values

# Values of the paths that `diagnose` draws, and the fewest and most paths.
_DIAGNOSIS_VALUES = 2**22
_FEWEST_DIAGNOSIS_PATHS = 2**11
_MOST_DIAGNOSIS_PATHS = 2**16


def diagnose(
    result: xr.Dataset, source: Any, random_state: RandomState = 0, *, n_paths: int | None = None
) -> xr.Dataset:
    """Set a tree's or lattice's moments, tails and dependence beside those of its source.

    A small nested distance does not mean that the risk is right: small trees lose variance and
    inflate correlations. `treequant.plot.diagnosis` draws the result.

    Parameters
    ----------
    result : xarray.Dataset
        A tree or lattice.
    source : Process, paths or xarray.Dataset
        Paths count as outcomes, so their variance divides by their number.
    random_state : int, Generator or RandomState, default=0
    n_paths : int, optional
        Paths drawn from a process that is neither Gaussian nor lognormal. By default up to 65,536.

    Returns
    -------
    xarray.Dataset
        Over ``of`` ("result" and "source"), ``stage`` and ``component``: ``mean``, ``variance``,
        ``skewness``, ``quantile`` by ``level``, ``correlation`` with each ``other_component``,
        and ``autocorrelation`` with the stage ``lag`` earlier. ``total_variance`` is that of each
        component's sum over the stages. ``variance_share`` is the result's variance over the
        source's, and ``outside_range`` the probability that the result leaves the source's range
        at that stage. ``mean_standard_error`` and ``variance_standard_error`` are those of the
        source's figures, and zero unless it was sampled. A figure that divides by a variance of
        zero, or looks before stage 1, is NaN. The attribute ``verdict`` sums this up in a few lines
        of text, with a remedy if the result misstates the risk.

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> tree = tq.NestedDistanceTree(2).fit(walk).tree_
    >>> tq.diagnose(tree, walk)["variance_share"].values.round(2).tolist()
    [[0.64], [0.64]]
    """
    law, kept, labels = _read_result(result)
    refuse_longer(result, source)
    shape = kept.mean.shape
    errors = np.zeros((2, *shape))
    if isinstance(source, Process):
        other, errors = _read_process(source, labels, shape, n_paths, Seed.of(random_state))
    elif isinstance(source, xr.Dataset):
        _, other, names = _read_result(source)
        other = _aligned(other, names, labels, shape)
    else:
        paths = as_paths(source)
        other = summarize_paths(paths.aligned(labels, *shape), paths.probability())

    figures = xr.concat([_figures(kept), _figures(other)], "of")
    by_stage = ("stage", "component")
    figures["variance_share"] = by_stage, ratio(kept.variance, other.variance)
    figures["outside_range"] = by_stage, _outside(law, other)
    figures["mean_standard_error"] = by_stage, errors[0]
    figures["variance_standard_error"] = by_stage, errors[1]
    coordinates = stage_coordinates(labels, *shape)
    figures = figures.assign_coords(
        **coordinates,
        of=["result", "source"],
        other_component=coordinates["component"],
        level=list(LEVELS),
        lag=list(LAGS),
    )
    judged = verdict(figures)
    advice = remedy(Case.of(result, source, figures, True)) if judged.misstates else ""
    text = judged.text(str(advice))
    return figures.assign_attrs(blocks_attribute(labels.blocks), verdict=text)


def _read_result(result: xr.Dataset) -> tuple[Marginals, Summary, Labels]:
    if is_lattice(result):
        lattice = Lattice.from_dataset(result).reachable()
        return Marginals.of_lattice(lattice), summarize_lattice(lattice), lattice.labels
    levels, labels = from_dataset(result)
    paths = scenario_values(levels)
    mass = reach(levels)[-1]
    return Marginals.of_paths(paths, mass), summarize_paths(paths, mass), labels


def _read_process(
    process: Process, labels: Labels, shape: tuple[int, ...], n_paths: int | None, seed: Seed
) -> tuple[Summary, Array]:
    """Return a process's summary, and the standard errors of its means and variances."""
    law = as_law(process)
    if law.form is not None:
        return _aligned(summarize_form(law.form), law.labels, labels, shape), np.zeros((2, *shape))
    default = int(
        np.clip(
            _DIAGNOSIS_VALUES // (law.n_stages * law.n_components),
            _FEWEST_DIAGNOSIS_PATHS,
            _MOST_DIAGNOSIS_PATHS,
        )
    )
    size = default if n_paths is None else check_count(n_paths, "n_paths", 2)
    check_draws(size, 8 * law.n_stages * law.n_components, "n_paths")  # a summary holds copies
    drawn = law.even_paths(size, seed.child("diagnose").rng())
    paths = Paths(drawn, Labels(law.labels.components)).aligned(labels, *shape)
    # As if the paths were independent, which overstates the error of evenly spread ones.
    errors = np.array([paths.std(axis=0), ((paths - paths.mean(axis=0)) ** 2).std(axis=0)])
    return summarize_paths(paths, np.full(size, 1 / size)), errors / np.sqrt(size)


def _aligned(
    summary: Summary, source_labels: Labels, labels: Labels, shape: tuple[int, ...]
) -> Summary:
    """Put a summary's components in the result's order."""
    if len(summary.mean) != shape[0]:
        raise ValueError(
            f"The result has {shape[0]} stages but the source has {len(summary.mean)}. "
            "Give the source that it was fitted to."
        )
    order = component_order(
        source_labels.components, summary.mean.shape[1], labels.components, shape[1]
    )
    moved = Summary(*(array[..., order] for array in summary))
    return moved._replace(covariance=moved.covariance[:, order])


def _figures(summary: Summary) -> xr.Dataset:
    deviation = np.sqrt(summary.variance)
    earlier = np.stack([np.roll(deviation, lag, axis=0) for lag in LAGS], axis=1)
    correlation = ratio(summary.covariance, deviation[:, None] * deviation[..., None])
    autocorrelation = ratio(summary.autocovariance, deviation[:, None] * earlier)
    return xr.Dataset(
        {
            "mean": (("stage", "component"), summary.mean),
            "variance": (("stage", "component"), summary.variance),
            "skewness": (("stage", "component"), summary.skewness),
            "quantile": (("stage", "level", "component"), summary.quantile),
            "correlation": (("stage", "component", "other_component"), correlation),
            "autocorrelation": (("stage", "lag", "component"), autocorrelation),
            "total_variance": ("component", summary.total_variance),
        }
    )


def _outside(law: Marginals, source: Summary) -> Array:
    # A mean of equal values may differ from them in the last digits.
    rounding = 1e-12 * (np.abs(source.mean) + np.sqrt(source.variance))
    below = law.value < (source.low - rounding)[:, None]
    above = law.value > (source.high + rounding)[:, None]
    return law.expected(below | above)
