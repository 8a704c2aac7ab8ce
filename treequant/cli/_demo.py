"""The demo: from real data to a tree, a policy and its cost."""

from typing import Any

import click
import numpy as np
import xarray as xr

import treequant as tq
from treequant._support._checks import Array
from treequant.cli._console import size_text

_BRANCHING, _QUARTER = [8, 4, 2, 2], 3
_SHORT, _SPARE = 4.0, 1.0


def _decide(tree: xr.Dataset, history: xr.DataArray, taken: list[Array]) -> Array:
    """Buy for each month of the next quarter until a further degree no longer pays."""
    matrix = tq.scenarios(tree)
    demand, mass = matrix["value"].values[:, :_QUARTER, 0], matrix["probability"].values
    level = _SHORT / (_SHORT + _SPARE)
    return np.quantile(demand, level, axis=0, weights=mass, method="inverted_cdf")


def _cost(taken: list[Array], year: xr.DataArray) -> float:
    short = year.values[:, 0] - np.concatenate(taken)
    return float(np.maximum(_SHORT * short, -_SPARE * short).sum())


def tell_story(years: xr.DataArray) -> xr.Dataset:
    """Print the four steps, and return the first tree."""
    seen, held_out = years[::2], years[1::2]
    click.echo(
        f"1. Data. {len(years)} years of monthly sea temperatures in the El Nino region.\n"
        f"   We learn from {len(seen)} of them, and keep every other year to judge by.\n"
    )

    problem = tq.MultistageProblem(_decide, _cost)
    shared: dict[str, Any] = {"blocks": _QUARTER, "random_state": 0}
    estimator = tq.NestedDistanceTree(_BRANCHING, match_moments="marginals", **shared)
    policy = tq.RollingPolicy(estimator, problem=problem).fit(seen)
    kept = float(tq.diagnose(policy.tree_, policy.process_)["variance_share"].mean())
    click.echo(
        f"2. Tree. {size_text(policy.tree_)}.\n"
        f"   It branches once a quarter, and keeps {kept:.0%} of the model's variance.\n"
    )

    first = ", ".join(f"{degrees:.1f}" for degrees in policy.decision_)
    click.echo(
        "3. Policy. A utility buys cooling a quarter ahead, and demand follows the temperature.\n"
        f"   A degree too little costs {_SHORT:g}, and one too much {_SPARE:g}. After each "
        "quarter, the policy\n   fits a new tree to what has happened, and decides again.\n"
        f"   For January to March it buys for {first} degrees.\n"
    )

    random = tq.RollingPolicy(tq.MonteCarloTree(_BRANCHING, **shared), problem=problem).fit(seen)
    verdicts = {
        "random trees of that size": tq.assess(problem, random, held_out),
        "treequant's trees": tq.assess(problem, policy, held_out),
    }
    _print_costs(verdicts, len(held_out))
    return policy.tree_


def _print_costs(verdicts: dict[str, xr.Dataset], n_years: int) -> None:
    on_the_mean = float(next(iter(verdicts.values()))["mean_plan_cost"])
    click.echo(f"4. Cost, on the {n_years} years that were held out.\n")
    click.echo(f"   {'planning on':28}{'cost a year':>12}   saving")
    click.echo(f"   {'the expected path':28}{on_the_mean:12.1f}")
    for name, verdict in verdicts.items():
        saving = f"{verdict['saving']:.1f} +- {verdict['saving_standard_error']:.1f}"
        click.echo(f"   {name:28}{verdict['cost']:12.1f}   {saving}")
