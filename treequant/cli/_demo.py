"""The demo: from real data to a tree, and from each estimator's tree to the cost of a decision."""

from typing import Any

import click
import numpy as np
import xarray as xr

import treequant as tq
from treequant._support._checks import Array
from treequant.numerics._estimate import Estimate

BRANCHING, MONTHS = [6, 4, 4, 4], 3
_SHORT, _SPARE, _YEARS = 4.0, 1.0, 20_000

PROBLEM = f"""\
A utility buys cooling power for each month, a quarter ahead. Demand follows the temperature.
A degree too little costs {_SHORT:g}, and one too much {_SPARE:g}. Each estimator gets \
{np.prod(BRANCHING)} scenarios,
and its purchases are tried on {_YEARS:,} fresh years of the fitted process."""


def print_decisions(process: tq.Process, shared: dict[str, Any]) -> None:
    """Print each estimator's distance, and the yearly cost of buying by its tree."""
    options: dict[str, Any] = shared | {"blocks": MONTHS}
    estimators = {
        "no tree: the mean forecast": tq.StagewiseKWTree(1, **options),
        "monte-carlo": tq.MonteCarloTree(BRANCHING, **options),
        "forward-backward": tq.ForwardBackwardTree(BRANCHING, **options),
        "stagewise": tq.StagewiseKWTree(BRANCHING, **options),
        "nested-distance": tq.NestedDistanceTree(BRANCHING, **options),
        "  with matched marginals": tq.NestedDistanceTree(
            BRANCHING, match_moments="marginals", **options
        ),
    }
    years = process.sample(_YEARS, 1)
    click.echo(f"\n{PROBLEM}\n\n{'estimator':28}{'nested distance':>16}{'yearly cost':>18}")
    for name, estimator in estimators.items():
        distance = -estimator.fit(process).score(process)
        gap = years[..., 0] - _purchases(estimator.tree_, estimator.predict(years))
        cost = Estimate.mean(np.maximum(_SHORT * gap, -_SPARE * gap).sum(axis=1))
        click.echo(f"{name:28}{distance:16.3f}{cost.value:10.2f} +- {cost.error:.2f}")


def _purchases(tree: xr.Dataset, leaves: Array) -> Array:
    """Return what each path buys: a quantile of the scenarios that share its quarters so far."""
    matrix = tq.scenarios(tree)
    value, nodes = matrix["value"].values[..., 0], matrix["node"].values
    mass = matrix["probability"].values
    bought = np.empty_like(value)
    for start in range(0, value.shape[1], MONTHS):
        known = nodes[:, start - 1] if start else np.zeros(len(value))
        for node in np.unique(known):
            own = known == node, slice(start, start + MONTHS)
            bought[own] = np.quantile(
                value[own],
                _SHORT / (_SHORT + _SPARE),
                0,
                weights=mass[own[0]],
                method="inverted_cdf",
            )
    return bought[leaves - nodes[0, -1]]
