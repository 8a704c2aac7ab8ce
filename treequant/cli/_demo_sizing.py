"""The demo's second part: a few scenarios, chosen by the cost of the decision that they give."""

import warnings
from typing import Any

import click
import numpy as np
import xarray as xr

import treequant as tq
from treequant._support._checks import Array

_SCENARIOS, _YEARS = 5, 20_000
_COMFORTABLE = 18.0
# For a degree of cooling: a chiller's cost a year, and a month's cost of running it.
_CAPITAL, _RUNNING = np.array([9.0, 2.0]), np.array([1.0, 3.0])
_UNMET = 200.0
_STORY = f"""\
Now the utility sizes two chillers, a thrifty one and a cheap one, on only {_SCENARIOS} scenarios.
A degree that neither can serve costs {_UNMET:g}, so a few hot months decide the plan."""


def _solve(tree: xr.Dataset) -> dict[str, float]:
    """Buy each degree of capacity for as long as the months that need it repay it."""
    matrix = tq.scenarios(tree)
    demand = (matrix["value"].values.ravel() - _COMFORTABLE).clip(0)
    months = matrix["probability"].values.repeat(matrix.sizes["stage"])
    saved = np.array([_RUNNING[1] - _RUNNING[0], _UNMET - _RUNNING[1]])
    break_even = np.array([_CAPITAL[0] - _CAPITAL[1], _CAPITAL[1]]) / saved
    levels = 1 - break_even / months.sum()
    thrifty, both = np.quantile(demand, levels, weights=months, method="inverted_cdf")
    return {"thrifty": float(thrifty), "cheap": float(both - thrifty)}


def _cost(chillers: dict[str, float], years: xr.DataArray) -> Array:
    sizes = np.array([chillers["thrifty"], chillers["cheap"]])
    demand = (years.values - _COMFORTABLE).clip(0)
    served = (demand - [0, sizes[0]]).clip(0, sizes)
    unmet = demand[..., 0] - served.sum(axis=2)
    return _CAPITAL @ sizes + (served @ _RUNNING + _UNMET * unmet).sum(axis=1)


def print_sizing(process: tq.Process) -> None:
    """Print the decision and its cost on fresh years, for each way of choosing the scenarios."""
    problem = tq.Problem(_solve, _cost)
    options: dict[str, Any] = {"blocks": process.n_stages, "random_state": 0}
    estimators = {
        "monte-carlo": tq.MonteCarloTree(_SCENARIOS, **options),
        "nested-distance": tq.NestedDistanceTree(_SCENARIOS, **options),
        "  with matched marginals": tq.NestedDistanceTree(
            _SCENARIOS, match_moments="marginals", **options
        ),
        "problem-driven": tq.ProblemDrivenTree(_SCENARIOS, problem=problem, random_state=0),
    }
    click.echo(f"\n{_STORY}\n")
    click.echo(f"{'estimator':28}{'thrifty':>8}{'cheap':>8}{'promised':>10}{'yearly cost':>16}")
    for name, estimator in estimators.items():
        with warnings.catch_warnings():  # five scenarios cannot keep the correlations of 12 months
            warnings.filterwarnings("ignore", "match_moments")
            tree = estimator.fit(process).tree_
        verdict = tq.assess(problem, tree, process, n_paths=_YEARS)
        promised, cost, error = (float(verdict[x]) for x in ("promised", "cost", "standard_error"))
        sizes = "".join(f"{size:8.2f}" for size in _solve(tree).values())
        click.echo(f"{name:28}{sizes}{promised:10.1f}{cost:9.1f} +- {error:.1f}")
