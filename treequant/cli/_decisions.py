"""Loading a user's problem, and saying what its decisions cost."""

import runpy
import sys
from pathlib import Path
from pprint import pformat
from typing import Any

import click
import numpy as np
import xarray as xr

import treequant as tq
from treequant.cli._inputs import Input
from treequant.problem._errors import blaming
from treequant.problem._problem import BaseProblem, planner_of
from treequant.tree._fan import scenario_paths

# A longer decision is cut short.
_SHOWN = 2000
# So is a longer list of variables.
_NAMES = 40


def load_problem(place: str) -> BaseProblem:
    """Run a file, and return the problem that ``FILE.py:NAME`` names in it."""
    file, _, name = place.rpartition(":")
    if not name.isidentifier() or not Path(file).is_file():
        raise click.UsageError(
            f"--problem takes an existing Python file and a name in it, as in plan.py:problem, not "
            f"{place!r}."
        )
    sys.path.insert(0, str(Path(file).resolve().parent))  # as if it were run as a script
    try:
        names = runpy.run_path(file)
    except Exception as error:  # the user's code may raise anything
        raise RuntimeError(f"Running {file} raised {type(error).__name__}: {error}") from error
    if isinstance(found := names.get(name), BaseProblem):
        return found
    if callable(found):
        return tq.PathProblem(found)
    raise ValueError(
        f"{file} has no Problem or build function named {name!r}. Add a line such as "
        f"{name} = treequant.Problem(solve, cost)."
    )


def print_rounds(fitted: tq.ProblemDrivenTree) -> None:
    """Print each round's figures, and the best decision."""
    click.echo(f"{'round':>5}  {'kind of tree':16}{'promised':>14}{'cost':>14}")
    for row in fitted.rounds_.to_dataframe().itertuples():
        figures = f"{row.promised:14.6g}{row.cost:14.6g}"
        click.echo(f"{row.Index:5}  {row.kind:16}{figures}{'  best' * row.best}")
    _print_decision(fitted.decision_)


def decides_again(problem: BaseProblem, tree: xr.Dataset) -> bool:
    """Tell whether a problem needs a policy, from its model of one of the tree's scenarios."""
    if (planner := planner_of(problem)) is None:
        return isinstance(problem, tq.StageProblem)
    with blaming("On the first scenario", "build"):
        variables = planner.variables(scenario_paths(tree))
    return variables is None or len(variables[:-1]) != 1


def print_policy(policy: tq.RollingPolicy | tq.SDDPPolicy) -> None:
    """Print which variables are decided when, and today's decision."""
    for moment, names in (policy.schedule_ or {}).items():
        listed = ", ".join(names[:_NAMES]) or "nothing"
        more = f" and {len(names) - _NAMES:,} more" * (len(names) > _NAMES)
        click.echo(f"Decided {moment}: {listed}{more}")
    _print_decision(policy.decision_)


def _print_decision(decision: Any) -> None:
    text = pformat(decision, sort_dicts=False, compact=True)
    click.echo(f"Decision: {text[:_SHOWN]}{' ...' * (len(text) > _SHOWN)}")


def print_cost(fitted: tq.ProblemDrivenTree, data: Input) -> None:
    """Print what the chosen decision costs."""
    where = _costed_on(data, fitted.in_sample_)
    click.echo(f"Cost {where}: {_with_error(fitted.cost_, fitted.cost_standard_error_)}")


def print_assessment(
    problem: BaseProblem, result: Any, data: Input, shared: dict[str, Any]
) -> None:
    """Solve on a result, and print what that promised and what it costs."""
    verdict = tq.assess(
        problem, result, data.target, shared["random_state"], n_jobs=shared["n_jobs"]
    )
    where = _costed_on(data, not isinstance(data.target, tq.Process))
    click.echo(f"Promised cost: {float(verdict['promised']):.6g}")
    click.echo(f"Cost {where}: {_with_error(verdict['cost'], verdict['standard_error'])}")
    if verdict["saving"].notnull():
        saving = _with_error(verdict["saving"], verdict["saving_standard_error"])
        click.echo(f"Saving over planning on the mean: {saving}")


def print_costs(comparison: xr.Dataset) -> None:
    """Print the costs in a result of `compare`, each beside the cheapest."""
    cheapest = int(comparison["cost"].values.argmin())
    click.echo(f"{'estimator':28}{'promised':>12}{'cost':>12}   above the cheapest")
    for name in comparison["estimator"].values:
        row = comparison.sel(estimator=name).isel(other_estimator=cheapest)
        gap, error = float(row["cost_difference"]), float(row["difference_standard_error"])
        above = f"{gap:.3g} +- {error:.2g}" if np.isfinite(error) else "infeasible"
        click.echo(f"{name:28}{float(row['promised']):12.6g}{float(row['cost']):12.6g}   {above}")


def _costed_on(data: Input, in_sample: bool) -> str:
    if in_sample:
        return f"on {data.name}, in sample"
    return f"on fresh draws of {data.name}{', not on held-out data' * data.is_modelled}"


def _with_error(value: Any, error: Any) -> str:
    return f"{float(value):.6g} (standard error {float(error):.2g})"
