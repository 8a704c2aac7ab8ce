"""One piece of advice for a result that could be better, as a whole command."""

import shlex
from itertools import chain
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
from treequant.tree._folding import folded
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
# So many leaves are advised rather than fewer decisions.
_AFFORDABLE = 400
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
        changes |= _tree_changes(result, varying, 2 if is_gaussian else 4, growth)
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
    if negative_nodes(data.target, values).min() >= 0:
        return {}
    # A history may have a trend, which only some models follow.
    return {"--model": "auto" if given["horizon"] else "copula", "--set": None}


def _enough_nodes(components: int, length: int = 1) -> int:
    """Return how many nodes keep the variances and correlations of a block of this length."""
    within_a_stage = 4 if components == 1 else 10 * components
    return max(within_a_stage, min(3 * length * components, _AFFORDABLE // 4))


def _lattice_changes(lattice: xr.Dataset, growth: int) -> Changes:
    enough = _enough_nodes(lattice.sizes["component"])
    if lattice["n_states"].min() >= enough and growth == 1:
        return {}
    return {"--states": max(enough, growth * int(lattice["n_states"].max()))}


def _tree_changes(tree: xr.Dataset, varying: Array, fewest: int, growth: int) -> Changes:
    """Keep the size if it will do, or else as many decisions as can be afforded."""
    levels, labels = from_dataset(tree)
    periods = folded(levels, labels.blocks)
    stages, leaves = len(levels), len(levels[-1])
    own = labels.blocks or Blocks((1,) * stages)
    longer = (Blocks.of(length, stages) for length in range(own.longest + 1, stages + 1))
    for blocks in filter(None, chain([own], longer)):
        # A block that is certain, such as a night's sunshine, needs no branches.
        uncertain = np.flatnonzero(np.logical_or.reduceat(varying, blocks.starts[:-1]))
        first = growth * _enough_nodes(tree.sizes["component"], blocks.longest)
        if first * (growth * fewest) ** (len(uncertain) - 1) <= max(growth * leaves, _AFFORDABLE):
            break
    branching = np.ones(len(blocks), dtype=np.int64)
    branching[uncertain] = growth * fewest
    branching[uncertain[0]] = first
    if blocks is own and all(x.counts.min() >= k for x, k in zip(periods, branching)):
        return {} if growth == 1 else _tree_changes(tree, varying, fewest, 2 * growth)
    changes: Changes = dict.fromkeys(_SIZES)
    if len(blocks) == 1:
        return changes | {"--scenarios": first}
    changes["--branching"] = ",".join(map(str, branching))
    if blocks.longest > 1:
        even = blocks == Blocks.of(blocks.longest, stages)
        changes["--blocks"] = blocks.longest if even else blocks
    return changes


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
