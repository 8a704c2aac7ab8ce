"""What each command does."""

import inspect
import tomllib
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import click
import xarray as xr

import treequant as tq
from treequant._support._checks import check_choice, import_extra
from treequant._support._files import check_target, replacing
from treequant.cli._console import distance_text, note, print_comparison, share_text, size_text
from treequant.cli._options import DEFAULT_LEAVES, METHODS
from treequant.cli._sources import Source, is_toml, read_source, refuse
from treequant.cli._verdict import verdict
from treequant.construction._targets import branching_within
from treequant.distance._nested import comparable
from treequant.distance._walk import mean_path_distance
from treequant.process._process import as_law
from treequant.process._registry import installed
from treequant.tree._dataset import from_dataset
from treequant.tree._lattice import is_lattice
from treequant.tree._levels import is_fan, reach, scenario_values
from treequant.writing._export import TABLE_SUFFIXES

_CLASSES = ("NestedDistanceTree", "StagewiseKWTree", "ForwardBackwardTree", "MonteCarloTree")
_DEMO_BRANCHING = [3, 2, 2, 1, 2, 1, 1, 2, 1, 1, 1, 1]


def fit(
    source: str,
    output: str | None,
    plot: str | None,
    method: str,
    states: Any,
    match_moments: bool | str | None,
    min_branching: int,
    **arguments: Any,
) -> None:
    """Build, score, save and draw one tree or lattice."""
    size = {key: arguments.pop(key) for key in ("branching", "max_leaves", "tolerance")}
    shared = _shared(arguments)
    _check_outputs(source, output, plot)
    if states is not None:
        chosen = {
            "match_moments": match_moments,
            "method": method if method != METHODS[0] else None,
        }
        refuse(size | chosen, "does not apply to a lattice")
    elif method == "monte-carlo":
        refuse({"match_moments": match_moments}, "does not apply to monte-carlo")
    data = read_source(source, shared["random_state"], **arguments)
    if states is None:
        estimator = _estimator(method, data, shared, min_branching, **size)
        estimator.set_params(**({"match_moments": match_moments} if match_moments else {}))
        result = estimator.fit(data.target).tree_
        click.echo(f"Tree: {size_text(result)} ({method})")
    else:
        estimator = tq.MarkovLattice(states, **shared).fit(data.target)
        result = estimator.lattice_
        click.echo(
            f"Lattice: {result.sizes['stage']} stages, {int(result['n_states'].sum()):,} states"
        )
    if (
        states is None
        and shared["component_weights"] is None
        and isinstance(data.target, tq.Process)
    ):
        _note_scales(data.target)
    # Saved first, so that interrupting a long evaluation loses nothing.
    _write(result, output)
    if states is None:
        _print_distance(result, data, shared | {"component_weights": estimator.component_weights_})
        diagnosis = tq.diagnose(result, data.target, shared["random_state"])
        click.echo("\n".join(verdict(diagnosis, _remedy(result, match_moments))))
    else:
        error = estimator.marginal_error(data.target)
        click.echo(
            f"Marginal error against {data.name}, order {shared['order']}: "
            f"{float(error.marginal_error):.4g} (standard error {float(error.standard_error):.2g})"
        )
    _draw(plot, "components", result, data.paths)


def compare(
    source: str,
    plot: str | None,
    branching: Any,
    max_leaves: int | None,
    min_branching: int,
    match_moments: bool | str | None,
    **arguments: Any,
) -> None:
    """Fit and score every estimator."""
    shared = _shared(arguments)
    _check_outputs(source, None, plot)
    data = read_source(source, shared["random_state"], **arguments)
    if isinstance(data.target, xr.Dataset):
        raise click.UsageError("compare needs a table or a process. For trees, use distance.")
    best = _estimator(METHODS[0], data, shared, min_branching, branching, max_leaves)
    even = _estimator(METHODS[1], data, shared, min_branching, branching, max_leaves).branching
    others = {method: _estimator(method, data, shared, 1, even) for method in METHODS[1:]}
    for estimator in (best, *others.values()):
        if match_moments and hasattr(estimator, "match_moments"):
            estimator.set_params(match_moments=match_moments)
    result = tq.compare({METHODS[0]: best} | others, data.target, **shared)
    print_comparison(result)
    _draw(plot, "comparison", result)


def demo(output: str | None, plot: str | None) -> None:
    """Fit and compare on the packaged data."""
    shared = _shared({"order": 2, "weights": None, "seed": 0, "jobs": -1})
    with as_file(files("treequant") / "data" / "elnino.csv") as path:
        _check_outputs(str(path), output, plot)
        data = read_source(str(path), 0)
    assert isinstance(data.target, tq.Process)
    estimators = {
        method: _estimator(method, data, shared, 1, _DEMO_BRANCHING) for method in METHODS
    }
    tree = estimators[METHODS[0]].fit(data.target).tree_
    click.echo(f"Tree: {size_text(tree)} (branching {','.join(map(str, _DEMO_BRANCHING))})")
    _write(tree, output)
    _print_distance(tree, data, shared)
    click.echo()
    print_comparison(tq.compare(estimators, data.target, **shared))
    click.echo(
        "\nFor one Gaussian component the stage-wise tree is optimal, so the first two agree."
    )
    _draw(plot, "components", tree, data.paths)


def distance(tree: str, other: str, **arguments: Any) -> None:
    """Print the distance between a tree and a tree or process."""
    tree, other = (other, tree) if is_toml(tree) else (tree, other)
    target = tq.read_process(other) if is_toml(other) else tq.load(other)
    _print_distance(tq.load(tree), Source(target, Path(other).name), _shared(arguments))


def export(tree: str, output: str, table: str, smps_map: str | None) -> None:
    """Write a tree or lattice in another format."""
    _check_outputs(tree, output, None, endings=(".sto",))
    data, smps = tq.load(tree), Path(output).suffix.lower() == ".sto"
    if smps != (smps_map is not None):
        raise click.UsageError("--smps-map and an output ending in .sto go together.")
    if smps_map is None:
        _write(data, output, table)
        return
    names = tomllib.loads(Path(smps_map).read_text("utf-8-sig"))
    first, entries = (
        data["component"].values.tolist()[0],
        dict[tuple[int, Any], list[tuple[str, str]]](),
    )
    try:
        for entry in names["entries"]:
            entries.setdefault((entry["stage"], entry.get("component", first)), []).append(
                (entry["column"], entry["row"])
            )
        tq.write_smps(data, output, entries, names["periods"], names.get("name", "TREE"))
    except KeyError as error:
        raise ValueError(
            f"{smps_map} lacks {error}. It needs periods, and entries with stage, column and row."
        ) from None
    click.echo(f"Wrote {output}")


def plugins() -> None:
    """List the plugins."""
    for name, plugin in installed().items():
        about = (inspect.getdoc(plugin.target) or "").partition("\n")[0].partition(" Registered")[0]
        about = about.replace("`", "") if plugin.target else f"Unusable: {plugin.problem}."
        click.echo(f"{name:18} {plugin.package:20} {about}")


def _shared(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take out the options that every estimator and distance has, under the library's names."""
    names = {
        "order": "order",
        "weights": "component_weights",
        "seed": "random_state",
        "jobs": "n_jobs",
    }
    return {name: arguments.pop(option) for option, name in names.items()}


def _estimator(
    method: str,
    data: Source,
    shared: dict[str, Any],
    min_branching: int,
    branching: Any = None,
    max_leaves: int | None = None,
    tolerance: float | None = None,
) -> Any:
    if branching is not None:
        refuse(
            {"max_leaves": max_leaves, "tolerance": tolerance},
            "cannot be combined with --branching",
        )
    elif max_leaves is None and tolerance is None:
        max_leaves = DEFAULT_LEAVES
        note(f"No size was given, so using --max-leaves {max_leaves}.")
    if method == METHODS[0]:
        return tq.NestedDistanceTree(
            branching,
            max_leaves=max_leaves,
            tolerance=tolerance,
            min_branching=min_branching,
            **shared,
        )
    refuse({"tolerance": tolerance}, f"needs --method {METHODS[0]}")
    if max_leaves is not None:
        if isinstance(data.target, xr.Dataset):
            raise click.UsageError(f"To reduce a tree with --method {method}, give --branching.")
        branching = branching_within(data.target, max_leaves, min_branching, **shared)
    return getattr(tq, _CLASSES[METHODS.index(method)])(branching, **shared)


def _remedy(tree: xr.Dataset, match_moments: bool | str | None) -> str:
    if any(level.counts.max() == 1 for level in from_dataset(tree)[0]):
        return "A stage that does not branch loses its risk: allow more leaves, or use --states."
    if isinstance(match_moments, str):
        return "Allow more leaves: a stage needs more nodes than there are components."
    return "Use --match-moments marginals."


def _note_scales(process: tq.Process) -> None:
    if process.n_components > 1:
        weights = as_law(process).weights("standardize")
        if (ratio := weights.max() / weights.min()) > 3:
            note(
                f"One component varies {ratio:.3g} times as much as another, so the tree mostly "
                "follows that one. To treat them alike, add --weights standardize."
            )


def _print_distance(tree: xr.Dataset, data: Source, shared: dict[str, Any]) -> None:
    heading = f"distance to {data.name}, order {shared['order']}"
    if isinstance(data.target, tq.Process):
        score = tq.evaluate(tree, data.target, **shared)
        click.echo(f"Nested {heading}: {distance_text(score)}{share_text(float(score['share']))}")
        return
    metric = {key: shared[key] for key in ("order", "component_weights")}
    value = tq.nested_distance(tree, data.target, n_jobs=shared["n_jobs"], **metric)
    source = comparable(tree, data.target, shared["component_weights"])[1]
    scale = mean_path_distance(scenario_values(source), reach(source)[-1], shared["order"])
    click.echo(f"Nested {heading}: {value:.6g} (exact){share_text(value / scale if scale else 0)}")
    if any(is_fan(from_dataset(x)[0]) for x in (tree, data.target)):
        value = tq.wasserstein_distance(tree, data.target, **metric)
        click.echo(f"Wasserstein {heading}: {value:.6g} (exact)")
        note("A fan reveals everything at stage 1, and the nested distance counts that foresight.")


def _check_outputs(
    source: str, output: str | None, plot: str | None, endings: tuple[str, ...] = ()
) -> None:
    """Find mistakes in the output options before any long work."""
    for path, allowed in (
        (output, (".nc", *TABLE_SUFFIXES, *endings)),
        (plot, (".png", ".svg", ".pdf")),
    ):
        if path is not None:
            check_choice(Path(path).suffix.lower(), f"The ending of {path}", allowed)
            if check_target(path) == Path(source).resolve():
                raise click.UsageError(f"{path} is the input. Choose another name for the output.")
    if plot is not None:
        import_extra("matplotlib", "plot").use("agg")


def _write(result: xr.Dataset, output: str | None, table: str = "nodes") -> None:
    if output is None:
        return
    suffix = Path(output).suffix.lower()
    if suffix == ".nc":
        tq.save(result, output)
    elif not is_lattice(result):
        tq.export(result, output, table)
    elif suffix == ".json":
        tq.to_sddp(result, output)
    else:
        raise click.UsageError("A lattice is written as .nc, or as .json for SDDP.jl.")
    click.echo(f"Wrote {output}")


def _draw(path: str | None, picture: str, *arguments: Any) -> None:
    if path is not None:
        drawn = getattr(tq.plot, picture)(*arguments)
        with replacing(path) as scratch:
            (drawn[0] if picture == "components" else drawn).figure.savefig(scratch, dpi=150)
        click.echo(f"Wrote {path}")
