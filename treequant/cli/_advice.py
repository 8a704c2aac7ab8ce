"""The verdict on a result, and its remedy as a whole command."""

import shlex
from dataclasses import replace
from typing import Any

import click
import xarray as xr

import treequant as tq
from treequant.cli._flags import flag, typed, with_flags
from treequant.cli._inputs import Input
from treequant.cli._options import WORDS
from treequant.studies._remedy import Case, remedy
from treequant.studies._verdict import total_lines, verdict

# New values of options by flag; None drops one.
Changes = dict[str, Any]

_SIZES = ("--branching", "--max-leaves", "--min-branching", "--tolerance", "--scenarios")


def print_verdict(result: xr.Dataset, data: Input, shared: dict[str, Any]) -> None:
    """Print what the result keeps of the risk, and a command that fixes all that options can."""
    diagnosis = tq.diagnose(result, data.target, shared["random_state"])
    judged = verdict(diagnosis, "model" if data.is_modelled else "source")
    if data.is_modelled and isinstance(data.paths, xr.DataArray) and data.n_stages > 1:
        against_data = total_lines(tq.diagnose(result, data.paths), "data")
        judged = judged._replace(lines=judged.lines + against_data)
    click.echo(judged.text())
    context = click.get_current_context()
    if WORDS not in context.meta:
        return

    case = Case.of(result, data.target, diagnosis, judged.misstates)
    case = replace(
        case,
        parameters=case.parameters | shared,
        model=data.model,
        of_a_history=bool(context.params.get("horizon")),
        needs_a_tree=case.needs_a_tree or bool(context.params.get("problem")),
    )
    advised = remedy(case)
    for remark in advised.remarks:
        click.echo(with_flags(remark))
    if advised.arguments:
        words = _changed(context.meta[WORDS], _as_flags(advised.arguments))
        click.echo(f"To fix that, run:\n  {shlex.join(['treequant', 'fit', *words])}")


def _as_flags(arguments: dict[str, Any]) -> Changes:
    """Return the flags that set these arguments, and drop those that would clash with them."""
    changes: Changes = {flag(name): typed(value) for name, value in arguments.items()}
    clashing = ["--method"]
    if "model" in arguments:
        clashing.append("--set")
    if "branching" in arguments or "states" in arguments:
        clashing += _SIZES
    if "states" in arguments:
        clashing.append("--blocks")
    if "blocks" in arguments:  # a remedy sets them only to make all stages one
        changes |= {"--scenarios": changes["--branching"], "--branching": None, "--blocks": None}
    return changes | {x: None for x in clashing if x not in changes}


def _changed(words: list[str], changes: Changes) -> list[str]:
    """Return the arguments with these options changed. Each of those takes one value."""
    kept = []
    remaining = iter(words)
    for word in remaining:
        if word in changes:
            next(remaining)
        elif word.partition("=")[0] not in changes:
            kept.append(word)
    return kept + [x for pair in changes.items() if pair[1] is not None for x in pair]
