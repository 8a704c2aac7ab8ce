"""Options that several commands share."""

import os
import tempfile
from collections.abc import Callable
from typing import Any

import click

# A little over the readers' limit, so that they name it.
_MOST_PIPED = 201_000_000


class _Source(click.Path):
    """A file or folder. A pipe can be read only once, so it is copied to a file first."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """Return a path that can be opened any number of times."""
        path = os.fsdecode(super().convert(value, param, ctx))
        if path != "-" and (os.path.isfile(path) or os.path.isdir(path)):
            return path
        folder = ctx.with_resource(tempfile.TemporaryDirectory())
        copy = os.path.join(folder, "stdin" if path == "-" else os.path.basename(path))
        with click.open_file(path, "rb") as pipe, open(copy, "wb") as file:
            file.write(pipe.read(_MOST_PIPED))
        return copy


FILE = _Source(exists=True, allow_dash=True)
METHODS = ("nested-distance", "stagewise", "forward-backward", "monte-carlo")
MODES = ("variance", "covariance", "marginals")
DEFAULT_LEAVES = 200
# Where a command keeps its arguments as they were typed, to give advice as a whole command.
WORDS = "treequant.words"


class Numbers(click.ParamType):
    """One number, or several with commas between."""

    name = "N[,N...]"

    def __init__(self, kind: type) -> None:
        self.kind = kind

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """Return a number or a list."""
        try:
            numbers = [... if word == "..." else self.kind(word) for word in str(value).split(",")]
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers like 3,2,2.", param, ctx)
        return numbers[0] if len(numbers) == 1 else numbers


class WithModes(click.Command):
    """A command whose --match-moments may stand alone, even just before the source."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Give a bare --match-moments its default mode."""
        args = [
            f"{word}={MODES[0]}" if word == "--match-moments" and after not in MODES else word
            for word, after in zip(args, [*args[1:], None])
        ]
        ctx.meta[WORDS] = list(args)
        return super().parse_args(ctx, args)


def _matching(ctx: Any, param: Any, value: str | None) -> bool | str | None:
    return True if value == MODES[0] else value


def _weights(ctx: Any, param: Any, value: str | None) -> Any:
    if value is None or value in ("standardize", "sum"):
        return value
    if value.startswith("sum:"):
        row = _weights(ctx, param, value.removeprefix("sum:"))
        if not isinstance(row, dict):
            return [row if isinstance(row, list) else [row]]
        import pandas as pd  # too slow to load for every command's help

        return pd.DataFrame([row])
    if "=" not in value:
        return Numbers(float).convert(value, param, ctx)
    pairs = (word.rpartition("=") for word in value.split(","))
    return {name.strip(): Numbers(float).convert(weight, param, ctx) for name, _, weight in pairs}


def _extremes(ctx: Any, param: Any, values: tuple[str, ...]) -> dict[str, list[str]] | None:
    kinds: dict[str, list[str]] = {}
    for word in (word for value in values for word in value.split(",")):
        name, _, kind = word.rpartition("=")
        kinds.setdefault(name.strip(), []).append(kind.strip())
    return kinds or None


def _names(ctx: Any, param: Any, value: str | None) -> list[str] | None:
    return None if value is None else value.split(",")


def _several(ctx: Any, param: Any, values: tuple[str, ...]) -> list[str] | None:
    names = [name for value in values for name in value.split(",")]
    return [] if names == ["none"] else names or None


def _values_by_column(ctx: Any, param: Any, pairs: tuple[str, ...]) -> dict[str, list[str]] | None:
    values: dict[str, list[str]] = {}
    for name, equals, value in (pair.partition("=") for pair in pairs):
        if not equals:
            raise click.BadParameter("Give a column and its value, as in site=Upper.")
        values.setdefault(name.strip(), []).append(value.strip())
    return values or None


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


COUNT = click.IntRange(min=1)

measuring = _together(
    click.option(
        "--order", type=click.IntRange(1, 2), default=2, show_default=True, help="Of the distance."
    ),
    click.option(
        "--weights",
        callback=_weights,
        help="Of the components: standardize, 1,0.5 or name=0.5. For a total: sum or sum:1,0.5.",
    ),
    click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True),
    click.option("--jobs", type=int, default=-1, help="Threads; all processors by default."),
)

sizing = _together(
    click.option(
        "--scenarios", type=COUNT, help="This many scenarios in one block: a two-stage problem."
    ),
    click.option(
        "--blocks", type=Numbers(int), help="Stages revealed together: one length, or one a block."
    ),
    click.option(
        "--max-leaves", type=COUNT, help=f"A budget of scenarios.  [default: {DEFAULT_LEAVES}]"
    ),
    click.option(
        "--branching",
        type=Numbers(int),
        help="Children of each node: one number, one a stage, or 8,3,... for ones after those.",
    ),
    click.option(
        "--min-branching", type=COUNT, default=2, show_default=True, help="Under a budget."
    ),
    click.option(
        "--node-values",
        type=click.Choice(["mean", "observed"]),
        help="Averages (the default), or only values that the source gave, such as whole numbers.",
    ),
    click.option(
        "--match-moments",
        type=click.Choice(MODES),
        callback=_matching,
        help="Keep variances (if given alone); or correlations too; or also skew, tails and zeros.",
    ),
)

output = click.option(
    "-o", "--output", metavar="FILE", help="Save it: .nc, .csv or .json, or - to print CSV."
)
extremes = click.option(
    "--extremes",
    multiple=True,
    callback=_extremes,
    metavar="NAME=KIND[,...]",
    help="Keep these paths as they are: max or min of a stage, max_mean or min_mean of a path. "
    "A kind alone is for every component.",
)
problem = _together(
    click.option(
        "--problem",
        metavar="FILE.py:NAME",
        help="Run this file for its problem, or its build function, and say what the "
        "decision or, with several stages, the policy costs. With --scenarios, those are chosen "
        "by that cost.",
    ),
    click.option("--rounds", type=COUNT, help="The most solves that choose them.  [default: 12]"),
)
plot = click.option("--plot", metavar="FILE", help="Draw the result: .png, .svg or .pdf.")

modelling = _together(
    click.option(
        "--model",
        help="The plugin that learns from a table, or empirical to use its paths as they are.  "
        "[default: gaussian; var with --horizon]",
    ),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="A parameter of the model, such as season=4.",
    ),
    click.option(
        "--actuals",
        type=FILE,
        help="What happened after past forecasts. SOURCE holds those forecasts, and last today's.",
    ),
    click.option(
        "--actual-columns",
        multiple=True,
        callback=_several,
        metavar="A[,B...]",
        help="The columns of --actuals, where they differ from --columns.",
    ),
    click.option(
        "--quantiles",
        type=Numbers(float),
        help="SOURCE is a quantile forecast, with a row a stage and columns at these levels.",
    ),
    click.option(
        "--correlation", type=float, help="Between one stage and the next, with --quantiles."
    ),
)

reading = _together(
    click.option(
        "--horizon", type=COUNT, help="Read one history, and plan this many stages after it."
    ),
    click.option(
        "--columns", callback=_names, metavar="A,B,...", help="The stages, or the components."
    ),
    click.option(
        "--layout",
        type=click.Choice(["rows", "columns", "long", "days", "weeks", "years"]),
        help="A path in each row or column, a long table, or a history to cut. With --horizon: a "
        "component in each column, or one series along the rows.",
    ),
    click.option("--path-column", metavar="NAME", help="Of a long table, or a netCDF dimension."),
    click.option("--stage-column", metavar="NAME", help="Of a long table, or a netCDF dimension."),
    click.option(
        "--component-column", metavar="NAME", help="Each of its values becomes a component."
    ),
    click.option(
        "--where",
        multiple=True,
        callback=_values_by_column,
        metavar="NAME=VALUE",
        help="Read only the rows with this value in this column.",
    ),
    click.option("--length", type=COUNT, help="Cut one history into paths of this many steps."),
    click.option("--year-start", metavar="MONTH", help="With --layout years, such as October."),
    click.option("--probability-column", metavar="NAME", help="The paths' probabilities."),
    click.option(
        "--time-column",
        multiple=True,
        callback=_several,
        metavar="A[,B...]",
        help="The date and its hour, or a year and its parts; none takes rows as they come.",
    ),
    click.option("--date-format", metavar="CODES", help="How dates are written, such as %y-%m."),
    click.option("--start", metavar="TIME", help="The first time of undated rows, with --step."),
    click.option("--step", metavar="LENGTH", help="From row to row: 15min, 1h, 1D, 7D or MS."),
    click.option(
        "--period-ending", is_flag=True, default=None, help="Each stamp is the end of its period."
    ),
    click.option("--timezone", metavar="NAME", help="Of local times, such as Europe/Berlin."),
    click.option(
        "--missing",
        type=click.Choice(["error", "drop", "interpolate"]),
        help="What to do with missing values.",
    ),
    click.option(
        "--missing-values",
        multiple=True,
        callback=_several,
        metavar="CODE[,...]",
        help="Codes for a missing value, such as -9999; or none.",
    ),
    click.option(
        "--valid-range/--no-valid-range",
        default=None,
        help="Whether netCDF values outside their stated range are missing.",
    ),
    click.option("--header-row", type=Numbers(int), help="The row, or rows, of column names."),
    click.option("--sheet", metavar="NAME", help="Of a workbook."),
    click.option("--separator", metavar="CHAR", help="Between cells, if detection fails."),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is ambiguous."
    ),
    click.option("--encoding", metavar="NAME", help="Of a text file that is not Unicode."),
    click.option(
        "--header/--no-header", default=None, help="Whether the first row names the columns."
    ),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
)

fitting = _together(sizing, problem, measuring, plot, modelling, reading)
