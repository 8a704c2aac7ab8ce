"""The demo: from real data to a tree, a policy and its backtest."""

import click
import pandas as pd
import xarray as xr

import treequant as tq
from treequant._support._random import Seed
from treequant.cli._console import size_text
from treequant.process._registry import make_model

_FIRST = "2012-01"


def _stage(demand: xr.DataArray) -> tq.Stage:
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.stock, m.left, m.due, m.order, m.rush = (pyo.Var(bounds=(0, None)) for _ in range(5))
    m.balance = pyo.Constraint(expr=m.left == m.stock + m.due + m.rush - demand.item())
    m.cost = pyo.Objective(expr=m.order + 4 * m.rush + 0.1 * m.left)
    state = {"stock": (m.stock, m.left), "due": (m.due, m.order)}
    return tq.Stage(m, state, here_and_now=[m.order])


def tell_story(history: pd.DataFrame) -> tuple[xr.Dataset, xr.Dataset]:
    """Print the four steps, and return today's tree and the backtest."""
    click.echo(
        f"1. Data. {len(history)} months of demand for electrical equipment in the euro area, as "
        f"an index,\n   from {history.index[0]} to {history.index[-1]}.\n"
    )

    model = make_model("var", Seed(0)).set_params(
        horizon=4, season=12, transformation="log-difference"
    )
    trees = tq.NestedDistanceTree([5, 4, ...], model=model, match_moments="marginals")
    start, end_value = {"stock": 10, "due": 100}, {"stock": 1, "due": 1}
    policy = tq.RollingPolicy(trees, problem=tq.StageProblem(_stage, start, end_value=end_value))
    policy.fit(history)
    click.echo(f"2. Tree. The next four months: {size_text(policy.tree_)}.\n")

    click.echo(
        "3. Policy. An order costs 1 a unit, and arrives a month later. What is lacking is rushed "
        "in at 4,\n   and a unit in stock costs 0.1 a month. With 10 in stock and 100 on their "
        f"way,\n   it orders {policy.decision_['order']:.1f}.\n"
    )

    click.echo(
        f"4. Backtest. Each month from {_FIRST} on, it learns from the past alone, and orders."
    )
    result = tq.backtest(policy, history, first=_FIRST)
    click.echo("\n".join(f"   {line}" for line in result.attrs["verdict"].splitlines()))
    return policy.tree_, result
