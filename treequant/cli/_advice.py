"""One piece of advice for a result that could be better, as a whole command."""

import math
import shlex
from typing import Any

import click
import numpy as np
import xarray as xr

import treequant as tq
from treequant._support._checks import Array
from treequant.cli._inputs import Input
from treequant.cli._options import WORDS
from treequant.estimators._base import negative_nodes
from treequant.series._blocks import Blocks
from treequant.series._weights import drowned
from treequant.studies._verdict import total_lines, verdict
from treequant.tree._dataset import from_dataset
from treequant.tree._lattice import is_lattice, read_levels

# New values of options by flag; None drops one.
Changes = dict[str, Any]

_SIZES = (
    "--branching",
    "--max-leaves",
    "--min-branching",
    "--tolerance",
    "--scenarios",
    "--blocks",
)
# No tree of more leaves is advised, unless the user's was as large, and no more nodes in a block.
_AFFORDABLE, _MOST_NODES = 1100, 100
# Beyond this ratio of deviations, the components are better standardized.
_UNEVEN = 3
# A matched result reaches about as far as so many random paths do.
_TRIAL_PATHS = 100


def print_verdict(result: xr.Dataset, data: Input, shared: dict[str, Any]) -> None:
    """Print what the result keeps of the risk, and a command that mends all that options can."""
    diagnosis = tq.diagnose(result, data.target, shared["random_state"])
    judged = verdict(diagnosis, "model" if data.is_modelled else "source")
    if data.is_modelled and isinstance(data.paths, xr.DataArray) and data.n_stages > 1:
        against_data = total_lines(tq.diagnose(result, data.paths), "data")
        judged = judged._replace(lines=judged.lines + against_data)
    click.echo(judged.text())
    context = click.get_current_context()
    if WORDS not in context.meta:
        return
    variances = diagnosis["variance"].sel(of="source").values
    unweighted = shared["component_weights"] is None
    changes = _model_changes(result, data, context.params, judged.misstates)
    mendable = changes or judged.misstates or (unweighted and drowned(variances))
    if not (mendable and variances.any()):
        return
    deviation = np.sqrt(variances.mean(axis=0)[variances.any(axis=0)])
    if unweighted and deviation.max() > _UNEVEN * deviation.min():
        changes["--weights"] = "standardize"
    # Matching that was not enough calls for more nodes than usual.
    was_matched = context.params.get("match_moments") == "marginals" and not changes
    growth = 2 if was_matched else 1
    if is_lattice(result):
        changes |= _lattice_changes(result, growth)
    else:
        # Two children can keep a variance, but not skew and bounds as well.
        is_gaussian = getattr(data.target, "gaussian_form", None) and "--model" not in changes
        varying = variances.max(axis=1) > 0
        is_fan = context.command.name == "select"
        blocks = Blocks((data.n_stages,)) if is_fan else from_dataset(result)[1].blocks
        branching = _branching(result, blocks, varying, 2 if is_gaussian else 4, growth)
        leaves = math.prod(branching or [1])
        if leaves > max(_AFFORDABLE, growth * int((result["stage"] == data.n_stages).sum())):
            click.echo(
                f"To keep the risk at each of these {len(branching)} decisions, a tree needs about "
                f"{leaves:.2g} leaves. If you decide less often than that, say so with --blocks."
            )
            needs_a_tree = any(context.params.get(x) for x in ("problem", "node_values"))
            if blocks is not None or needs_a_tree or not isinstance(data.target, tq.Process):
                return
            click.echo("Otherwise a lattice keeps every decision.")
            changes |= dict.fromkeys(_SIZES) | {"--states": 3 * _enough_nodes(variances.shape[1])}
        elif branching:
            changes |= _tree_changes(branching)
    changes |= {"--method": None, "--match-moments": "marginals"}
    if data.empirical:
        changes["--model"] = "empirical"
    command = shlex.join(["treequant", "fit", *_changed(context.meta[WORDS], changes)])
    click.echo(f"To mend that, run:\n  {command}")


def _model_changes(
    result: xr.Dataset, data: Input, given: dict[str, Any], will_widen: bool
) -> Changes:
    """Change a model that goes below zero in the result, or would once that is matched."""
    if not isinstance(data.target, tq.Process):
        return {}
    values = [level.value for level in read_levels(result)[0]]
    if will_widen:
        values += list(data.target.sample(_TRIAL_PATHS, 0).swapaxes(0, 1))
    if negative_nodes(data.model, values).min() >= 0:
        return {}
    # A history may have a trend, which only some models follow.
    return {"--model": "auto" if given["horizon"] else "copula", "--set": None}


def _enough_nodes(components: int, length: int = 1) -> int:
    """Return how many nodes keep the variances and correlations of a block of this length."""
    within_a_stage = 4 if components == 1 else 10 * components
    return max(within_a_stage, min(3 * length * components, _MOST_NODES))


def _lattice_changes(lattice: xr.Dataset, growth: int) -> Changes:
    enough = _enough_nodes(lattice.sizes["component"])
    if lattice["n_states"].min() >= enough and growth == 1:
        return {}
    return {"--states": max(enough, growth * int(lattice["n_states"].max()))}


def _branching(
    tree: xr.Dataset, blocks: Blocks | None, varying: Array, fewest: int, growth: int
) -> list[int]:
    """Return the branching that keeps the risk at the user's decisions; none if theirs does."""
    levels = from_dataset(tree)[0]
    periods = blocks or Blocks((1,) * len(levels))
    # A block that is certain, such as a night's sunshine, needs no branches.
    uncertain = np.flatnonzero(np.logical_or.reduceat(varying, periods.starts[:-1]))
    branching = np.ones(len(periods), dtype=np.int64)
    branching[uncertain] = growth * fewest
    branching[uncertain[0]] = growth * _enough_nodes(tree.sizes["component"], periods.longest)
    if all(levels[start].counts.min() >= k for start, k in zip(periods.starts, branching)):
        return [] if growth == 1 else _branching(tree, blocks, varying, fewest, 2 * growth)
    return branching.tolist()


def _tree_changes(branching: list[int]) -> Changes:
    """Give a tree this branching. When the user decides stays as it is."""
    changes: Changes = dict.fromkeys(_SIZES)
    if len(branching) == 1:
        return changes | {"--scenarios": branching[0]}
    del changes["--blocks"]
    return changes | {"--branching": ",".join(map(str, branching))}


def _changed(words: list[str], changes: Changes) -> list[str]:
    """Return the arguments with these options changed. Each of those takes one value."""
    kept = []
    remaining = iter(words)
    for word in remaining:
        if word in changes:
            next(remaining)
        elif word.partition("=")[0] not in changes:
            kept.append(word)
    return kept + [str(x) for pair in changes.items() if pair[1] is not None for x in pair]
