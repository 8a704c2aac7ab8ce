"""Saying how good a result is."""

from typing import Any

import click
import xarray as xr

import treequant as tq
from treequant.cli._console import distance_text, note, share_text
from treequant.cli._inputs import Input
from treequant.cli._verdict import verdict
from treequant.construction.sizing._advice import fitting_length
from treequant.distance._path_errors import mean_path_distance
from treequant.distance.exact._trees import comparable
from treequant.process.laws._choice import as_law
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


def print_verdict(result: xr.Dataset, data: Input, seed: int, remedy: str) -> None:
    """Print what the result keeps of the risk."""
    click.echo("\n".join(verdict(tq.diagnose(result, data.target, seed), remedy)))


def tree_remedy(tree: xr.Dataset, match_moments: bool | str | None) -> str:
    """Return the advice for a tree that misstates the risk."""
    levels, labels = from_dataset(tree)
    if any(level.counts.max() == 1 for level in folded(levels, labels.blocks)):
        # Blocks hold more risk than single stages, so each should get more than two branches.
        length = fitting_length(len(levels), len(levels[-1]), 3)
        return (
            "A stage that does not branch loses its risk. Reveal several at once, with --blocks "
            f"{length} --match-moments marginals, or build a lattice, with --states."
        )
    if isinstance(match_moments, str):
        return "Allow more leaves: a stage needs more nodes than there are components."
    return "Use --match-moments marginals."


def note_scales(process: tq.Process) -> None:
    """Point out components of very different sizes."""
    if process.n_components > 1:
        weights = as_law(process).weights("standardize")
        if (ratio := weights.max() / weights.min()) > 3:
            note(
                f"One component varies {ratio:.3g} times as much as another, so the tree mostly "
                "follows that one. To treat them alike, add --weights standardize."
            )
