"""The command line: arguments in, library calls, text out.

Only click is imported here and in `_options`, so that help and usage errors are instant.
"""

from typing import Any

import click

import treequant
from treequant.cli import _options as options


def _run(command: str, **arguments: Any) -> None:
    from treequant.cli import _commands
    from treequant.cli._console import reporting
    from treequant.cli._outputs import keeping_stdout_for

    with reporting(), keeping_stdout_for(arguments.get("output")):
        getattr(_commands, command)(**arguments)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(treequant.__version__, prog_name="treequant")
def main() -> None:
    """Build small scenario trees for multistage stochastic optimization, and score them."""


@main.command(cls=options.WithModes)
@click.argument("source", type=options.FILE)
@options.output
@click.option(
    "--method",
    type=click.Choice([*options.METHODS, "markov"]),
    default="nested-distance",
    show_default=True,
    help="The estimator. With --states: nested-distance, or markov for MarkovLattice.",
)
@click.option("--tolerance", type=float, help="Find a small tree within this nested distance.")
@click.option("--states", type=options.Numbers(int), help="Build a lattice of this many states.")
@click.option("--cycle", type=options.COUNT, help="Make the lattice a round of this many stages.")
@options.extremes
@options.fitting
def fit(**arguments: Any) -> None:
    """Build a tree from SOURCE and say how good it is.

    SOURCE is a file of paths (CSV, TSV, xlsx, Parquet or netCDF; see inspect), or with
    --horizon of one history; a process in a .toml file; or a saved tree to reduce.
    """
    _run("fit", **arguments)


@main.command(cls=options.WithModes)
@click.argument("source", type=options.FILE)
@options.fitting
def compare(**arguments: Any) -> None:
    """Fit every estimator to SOURCE, as in fit, and compare their trees."""
    _run("compare", **arguments)


@main.command(cls=options.WithModes)
@click.argument("source", type=options.FILE)
@click.option("--scenarios", type=options.COUNT, required=True, help="How many to keep.")
@options.extremes
@options.output
@options.measuring
@options.plot
@options.reading
def select(**arguments: Any) -> None:
    """Keep some of the paths or scenarios in SOURCE as they are, and name them."""
    _run("select", **arguments)


@main.command()
@click.argument("tree", type=options.FILE)
@click.argument("other", type=options.FILE)
@options.measuring
def distance(**arguments: Any) -> None:
    """Print the nested distance from TREE to OTHER: a tree, or a process in a .toml file."""
    _run("distance", **arguments)


@main.command()
@click.argument("tree", type=options.FILE)
@click.option(
    "-o", "--output", metavar="FILE", required=True, help="A .csv, .json, .nc or .sto file, or -."
)
@click.option(
    "--table", type=click.Choice(["nodes", "scenarios"]), default="nodes", show_default=True
)
@click.option(
    "--smps-map", type=options.FILE, help="A TOML file of the core file's names, for .sto."
)
@click.option(
    "--known-start", is_flag=True, help="In MSPFormat, make a first stage of one state the root."
)
def export(**arguments: Any) -> None:
    """Write a saved TREE or lattice in another format.

    A tree goes to a table or an SMPS file. A lattice goes to a .csv table, to .json for SDDP.jl,
    or to .lattice.json in MSPFormat.
    """
    _run("export", **arguments)


@main.command()
@click.argument("source", type=options.FILE)
@options.reading
def inspect(**arguments: Any) -> None:
    """Show how SOURCE would be read, without fitting: as paths, or with --horizon as a history."""
    _run("inspect", **arguments)


@main.command()
@click.argument("result", type=options.FILE)
@click.argument("data", type=options.FILE)
@options.reading
def locate(**arguments: Any) -> None:
    """Print the node or state of a saved RESULT that DATA has reached, at each stage so far.

    DATA holds paths that may stop midway, or one history.
    """
    _run("locate", **arguments)


@main.command()
def plugins() -> None:
    """List the installed distributions."""
    _run("plugins")


@main.command()
@options.output
@options.plot
def demo(**arguments: Any) -> None:
    """Go from 21 years of monthly demand to a tree, a policy and its backtest."""
    _run("demo", **arguments)
