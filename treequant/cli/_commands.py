"""What each command does."""

import tomllib
from dataclasses import replace
from importlib.resources import as_file, files
from inspect import cleandoc
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

import treequant as tq
from treequant.cli._advice import print_verdict
from treequant.cli._console import note, print_comparison, size_text
from treequant.cli._decisions import (
    decides_again,
    load_problem,
    print_assessment,
    print_cost,
    print_costs,
    print_policy,
    print_rounds,
)
from treequant.cli._demo import tell_story
from treequant.cli._inputs import (
    Input,
    is_dated_history,
    is_result,
    is_toml,
    prefer_the_paths,
    read_paths_or_history,
    read_scenarios,
    read_source,
)
from treequant.cli._options import METHODS
from treequant.cli._outputs import check_outputs, draw, write
from treequant.cli._report import print_distance
from treequant.cli._request import Request, by_component, take_shared
from treequant.cli._tables import refuse
from treequant.construction.lattices._cycle import late_round
from treequant.estimators._base import warn_negative
from treequant.process._registry import installed
from treequant.series._paths import as_paths
from treequant.tree._lattice import is_lattice, read_levels

_ROUNDS_NEED = "needs --problem and --scenarios, without --method, --match-moments or --extremes"
# Paths that stand for one round of a process, beside a cycle.
_ROUND_PATHS = 4096


def fit(
    source: str,
    output: str | None,
    plot: str | None,
    method: str,
    states: Any,
    cycle: int | None,
    problem: str | None,
    **arguments: Any,
) -> None:
    """Build, score, save and draw one tree or lattice."""
    request = Request.take(arguments)
    shared = take_shared(arguments)
    check_outputs(source, output, plot)
    _refuse_unused(request, method, states)
    if states is None:
        refuse({"cycle": cycle}, "builds a lattice, so it needs --states")
    chosen_by_hand = request.match_moments or request.extremes or method != METHODS[0]
    user_problem = None if problem is None else load_problem(problem)
    has_cuts = states is not None and isinstance(user_problem, tq.StageProblem)
    if cycle is not None and not has_cuts:
        refuse({"problem": problem}, "must be a StageProblem to apply to a cycle")
    is_two_stage = isinstance(user_problem, tq.Problem) and request.scenarios is not None
    by_cost = is_two_stage and not chosen_by_hand
    if not by_cost:
        refuse(request.given("rounds"), _ROUNDS_NEED)
    if request.extremes or (by_cost and not arguments["horizon"]):
        prefer_the_paths(source, arguments)
    data = read_source(source, shared["random_state"], cycle, **arguments)
    if isinstance(user_problem, tq.Problem) and by_cost:
        draw(
            plot,
            "components",
            _fit_by_cost(request.by_cost(user_problem, shared), data, output),
            data.paths,
        )
        return
    if states is None:
        estimator = request.estimator(method, data, shared)
        result = _fit_tree(method, estimator, data, shared, output)
    else:
        estimator = request.lattice(method, states, shared).set_params(cycle=cycle)
        result, one_round = _fit_lattice(method, estimator, data, shared, output)
        if isinstance(user_problem, tq.StageProblem):
            _fit_cuts(user_problem, estimator, data, shared, output)
            user_problem = None
        data = one_round
    if user_problem is not None and states is None and decides_again(user_problem, result):
        policy = tq.RollingPolicy(estimator, problem=user_problem).fit(data.target)
        print_policy(policy)
        print_assessment(user_problem, policy, data, shared)
    elif user_problem is not None:
        print_assessment(user_problem, result, data, shared)
    draw(plot, "components", result, data.paths)


def _refuse_unused(request: Request, method: str, states: Any) -> None:
    if states is not None:
        unused = request.given(
            "branching", "max_leaves", "tolerance", "scenarios", "blocks", "extremes", "node_values"
        )
        unused["method"] = None if method in (METHODS[0], "markov") else method
        refuse(unused, "does not apply to a lattice")
    elif method == "markov":
        raise click.UsageError("--method markov builds a lattice: give --states.")
    if method in ("monte-carlo", "markov"):
        refuse(request.given("extremes"), f"does not apply to {method}")
    if method == "markov":
        refuse(request.given("match_moments"), "does not apply to markov")


def _fit_by_cost(estimator: tq.ProblemDrivenTree, data: Input, output: str | None) -> xr.Dataset:
    try:
        estimator.fit(data.target)
    finally:  # also after a failed or interrupted round
        if hasattr(estimator, "tree_"):
            click.echo(f"Tree: {size_text(estimator.tree_)} (problem-driven)")
            write(estimator.tree_, output)
            print_rounds(estimator)
    print_cost(estimator, data)
    return estimator.tree_


def _fit_tree(
    method: str, estimator: Any, data: Input, shared: dict[str, Any], output: str | None
) -> xr.Dataset:
    tree = estimator.fit(data.target).tree_
    warn_negative(data.model, [level.value for level in read_levels(tree)[0]])
    click.echo(f"Tree: {size_text(tree)} ({method})")
    # Saved first, so that interrupting a long evaluation loses nothing.
    write(tree, output)
    print_distance(tree, data, shared | {"component_weights": estimator.component_weights_})
    print_verdict(tree, data, shared)
    return tree


def _fit_lattice(
    method: str, estimator: Any, data: Input, shared: dict[str, Any], output: str | None
) -> tuple[xr.Dataset, Input]:
    """Return the lattice, and what it stands for: of a cycle, that is one late round."""
    if data.empirical:
        raise click.UsageError("A lattice needs a fitted model, such as --model copula.")
    result = estimator.fit(data.target).lattice_
    warn_negative(data.model, [level.value for level in read_levels(result)[0]])
    size = f"{result.sizes['stage']} stages, {int(result['n_states'].sum()):,} states"
    click.echo(f"Lattice: {size}{' in a cycle' * bool(estimator.cycle)} ({method})")
    write(result, output)
    error = estimator.marginal_error(data.target)
    click.echo(
        f"Marginal error against {data.name}, order {shared['order']}: "
        f"{float(error.marginal_error):.4g} (standard error {float(error.standard_error):.2g})"
    )
    if estimator.cycle:
        process = estimator.process_
        paths = process.sample(_ROUND_PATHS, shared["random_state"])
        late = paths[:, late_round(process.n_stages, estimator.cycle)]
        data = Input(late, data.name, late)
    else:
        print_distance(result, data, shared | {"component_weights": estimator.component_weights_})
    print_verdict(result, data, shared)
    return result, data


def _fit_cuts(
    problem: tq.StageProblem,
    estimator: Any,
    data: Input,
    shared: dict[str, Any],
    output: str | None,
) -> None:
    policy = tq.SDDPPolicy(estimator, problem=problem, random_state=shared["random_state"])
    try:
        policy.fit(data.target)
    finally:  # also after Ctrl-C
        if hasattr(policy, "cuts_"):
            bound, gap = policy.lower_bound_, policy.gap_
            click.echo(f"Lower bound on the lattice: {bound:.6g}, with a gap of up to {gap:.2%}")
            if output is not None and output.lower().endswith(".nc"):
                write(policy.cuts_, output)
    print_policy(policy)
    print_assessment(problem, policy, data, shared)


def select(
    source: str,
    output: str | None,
    plot: str | None,
    scenarios: int,
    extremes: Any,
    **arguments: Any,
) -> None:
    """Keep some of the scenarios, and name them."""
    shared = take_shared(arguments)
    check_outputs(source, output, plot)
    data = read_scenarios(source, **arguments)
    weights = shared["component_weights"]
    extremes = extremes and by_component(extremes, data)
    kept = tq.select_scenarios(
        data.target, scenarios, shared["order"], component_weights=weights, extremes=extremes
    )
    first = kept.isel(node=kept["stage"] == 1)
    names = first["source_name"] if "source_name" in first else first["source_scenario"] + 1
    click.echo(f"{'scenario' if 'source_name' in first else 'scenario, from 1':24} probability")
    for name, probability in zip(names.values, first["probability"].values):
        click.echo(f"{name!s:24} {probability:.6g}")
    write(kept, output)
    if (distance := kept.attrs.get("wasserstein_distance")) is not None:
        heading = f"Wasserstein distance to {data.name}, order {shared['order']}"
        click.echo(f"{heading}: {distance:.6g} (exact)")
    print_verdict(kept, data, shared)
    draw(plot, "components", kept, data.paths)


def compare(source: str, plot: str | None, problem: str | None, **arguments: Any) -> None:
    """Fit and score every estimator."""
    request = Request.take(arguments)
    shared = take_shared(arguments)
    check_outputs(source, None, plot)
    user_problem = None if problem is None else load_problem(problem)
    by_cost = {}
    if isinstance(user_problem, tq.Problem) and request.scenarios is not None:
        by_cost["problem-driven"] = request.by_cost(user_problem, shared)
    else:
        refuse(request.given("rounds"), "needs --problem and --scenarios")
    data = read_source(source, shared["random_state"], **arguments)
    if not isinstance(data.target, tq.Process):
        raise click.UsageError(
            "compare needs a fitted model or a process. For trees, use distance."
        )
    best, plain = (request.estimator(method, data, shared) for method in METHODS[:2])
    even = replace(request, branching=plain.branching, max_leaves=None)
    others = {method: even.estimator(method, data, shared) for method in METHODS[1:]}
    estimators = {METHODS[0]: best} | others | by_cost
    if user_problem is not None and decides_again(user_problem, _one_scenario(best, data.target)):
        estimators = {x: tq.RollingPolicy(estimators[x], problem=user_problem) for x in estimators}
    result = tq.compare(estimators, data.target, problem=user_problem, **shared)
    print_comparison(result)
    if user_problem is not None:
        click.echo()
        print_costs(result)
    draw(plot, "comparison", result)


def _one_scenario(estimator: Any, process: tq.Process) -> xr.Dataset:
    return tq.MonteCarloTree(1, blocks=estimator.blocks, random_state=0).fit(process).tree_


def demo(output: str | None, plot: str | None) -> None:
    """Go from the packaged data to a policy and its backtest."""
    with as_file(files("treequant") / "data" / "turnover.csv") as path:
        check_outputs(str(path), output, plot)
        history = tq.read_history(path)
    tree, result = tell_story(history)
    write(tree, output)
    draw(plot, "policy", result)


def distance(tree: str, other: str, **arguments: Any) -> None:
    """Print the distance between a tree and a tree or process."""
    tree, other = (other, tree) if is_toml(tree) else (tree, other)
    target = tq.read_process(other) if is_toml(other) else tq.load(other)
    print_distance(tq.load(tree), Input(target, Path(other).name), take_shared(arguments))


def export(tree: str, output: str, table: str, smps_map: str | None, known_start: bool) -> None:
    """Write a tree or lattice in another format."""
    check_outputs(tree, output, None, endings=(".sto",))
    data = tq.load(tree)
    smps = Path(output).suffix.lower() == ".sto"
    if smps != (smps_map is not None):
        raise click.UsageError("--smps-map and an output ending in .sto go together.")
    if known_start and not output.lower().endswith(".lattice.json"):
        raise click.UsageError("--known-start needs an output ending in .lattice.json.")
    if known_start:
        tq.to_mspformat(data, output, known_start=True)
        click.echo(f"Wrote {output}")
        return
    if smps_map is None:
        write(data, output, table)
        return
    names = tomllib.loads(Path(smps_map).read_text("utf-8-sig"))
    first = data["component"].values.tolist()[0]
    entries: dict[tuple[int, Any], list[tuple[str, ...]]] = {}
    try:
        for entry in names["entries"]:
            key = entry["stage"], entry.get("component", first)
            fields = ("bound", "set", "column") if "bound" in entry else ("column", "row")
            entries.setdefault(key, []).append(tuple(entry[field] for field in fields))
        tq.write_smps(data, output, entries, names["periods"], names.get("name", "TREE"))
    except KeyError as error:
        raise ValueError(
            f"{smps_map} lacks {error}. It needs periods, and entries with stage, column and row."
        ) from None
    click.echo(f"Wrote {output}")


def locate(result: str, data: str, horizon: int | None, **table: Any) -> None:
    """Print the node or state at each stage."""
    saved = tq.load(result)
    is_history = horizon is None and is_dated_history(data, table, saved)
    seen = read_paths_or_history(data, 1 if is_history else horizon, table)
    found = tq.locate(saved, seen)
    if isinstance(seen, xr.DataArray):
        rows, columns = seen["path"].values, as_paths(seen).labels.coordinates(1, found.shape[1])[1]
        frame = pd.DataFrame(found, rows, columns)
    else:
        frame = pd.DataFrame({"state" if is_lattice(saved) else "node": found[0]}, seen.index)
    click.echo(frame.to_string())


def inspect(source: str, horizon: int | None, **table: Any) -> None:
    """Print how a file is read, and a corner of its numbers."""
    if is_toml(source) or is_result(source):
        click.echo(read_source(source, 0, horizon=horizon, **table).target)
        return
    data = read_paths_or_history(source, horizon, table)
    if not horizon and not isinstance(data, xr.DataArray):
        note("This is one history, so fit needs --horizon.")
    if isinstance(data, xr.DataArray):
        first = f", of {data['component'].values[0]}" if "component" in data.coords else ""
        click.echo(f"A path in each row{first}:")
        data = data.isel(component=0).to_pandas()
    elif weeks := data.attrs.get("weeks_a_year"):
        data = data.rename(index=lambda count: f"{count // weeks} week {count % weeks + 1}")
    click.echo(data.to_string(max_rows=8, max_cols=8))


def plugins() -> None:
    """List the plugins."""
    for name, plugin in installed().items():
        about = (
            cleandoc(plugin.target.__doc__ or "(no description)" if plugin.target else "")
            .partition("\n")[0]
            .partition(" Registered")[0]
        )
        about = about.replace("`", "") if plugin.target else f"Unusable: {plugin.problem}."
        click.echo(f"{name:18} {plugin.package:20} {about}")
