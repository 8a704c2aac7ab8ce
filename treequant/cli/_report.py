"""Saying how good a result is."""

from typing import Any

import click
import xarray as xr

import treequant as tq
from treequant.cli._console import distance_text, note, share_text
from treequant.cli._inputs import Input
from treequant.distance._path_errors import mean_path_distance
from treequant.distance.exact._trees import comparable
from treequant.tree._dataset import from_dataset
from treequant.tree._folding import folded
from treequant.tree._lattice import is_lattice
from treequant.tree._levels import is_fan, reach, scenario_values


def print_distance(tree: xr.Dataset, data: Input, shared: dict[str, Any]) -> None:
    """Print the distance that suits the source."""
    heading = f"distance to {data.name}{_in_blocks(tree)}, order {shared['order']}"
    metric = {key: shared[key] for key in ("order", "component_weights")}
    if isinstance(data.target, tq.Process):
        score = tq.evaluate(tree, data.target, **shared)
        click.echo(f"Nested {heading}: {distance_text(score)}{share_text(float(score['share']))}")
    elif is_lattice(tree) or is_lattice(data.target):
        value = tq.nested_distance(tree, data.target, n_jobs=shared["n_jobs"], **metric)
        click.echo(f"Nested {heading}: {value:.6g} (exact)")
    elif not data.empirical:
        value = tq.nested_distance(tree, data.target, n_jobs=shared["n_jobs"], **metric)
        click.echo(f"Nested {heading}: {_exact(value, tree, data.target, **metric)}")
        if any(
            is_fan(folded(levels, x.blocks)) for levels, x in map(from_dataset, (tree, data.target))
        ):
            value = tq.wasserstein_distance(tree, data.target, **metric)
            click.echo(f"Wasserstein {heading}: {value:.6g} (exact)")
            note("A fan reveals everything at once, and the nested distance counts that foresight.")
    elif "wasserstein_distance" in tree.attrs:
        text = _exact(tree.attrs["wasserstein_distance"], tree, tq.make_fan(data.target), **metric)
        click.echo(f"Wasserstein distance to {data.name}, order {shared['order']}: {text}")
    else:
        note("There are too many paths and leaves to compute their Wasserstein distance.")


def _in_blocks(tree: xr.Dataset) -> str:
    return " revealed in the same blocks" if "block" in tree.coords else ""


def _exact(
    value: float, tree: xr.Dataset, source: xr.Dataset, order: int, component_weights: Any
) -> str:
    levels = comparable(tree, source, component_weights)[1]
    scale = mean_path_distance(scenario_values(levels), reach(levels)[-1], order)
    return f"{value:.6g} (exact){share_text(value / scale if scale else 0)}"
