"""The files that commands write."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
import xarray as xr

import treequant as tq
from treequant._support._checks import check_choice, import_extra
from treequant._support._files import check_target, replacing
from treequant.tree._lattice import is_lattice
from treequant.writing._export import TABLE_SUFFIXES

_STDOUT = "treequant.stdout"


def check_outputs(
    source: str, output: str | None, plot: str | None, endings: tuple[str, ...] = ()
) -> None:
    """Find mistakes in the output options before any long work."""
    wanted = (output, (".nc", *TABLE_SUFFIXES, *endings)), (plot, (".png", ".svg", ".pdf"))
    for path, allowed in wanted:
        if path is not None and not (path == output == "-"):
            check_choice(Path(path).suffix.lower(), f"The ending of {path}", allowed)
            if check_target(path) == Path(source).resolve():
                raise click.UsageError(f"{path} is the input. Choose another name for the output.")
    if plot is not None:
        import_extra("matplotlib", "plot").use("agg")


@contextmanager
def keeping_stdout_for(output: str | None) -> Iterator[None]:
    """Send all text to standard error if standard output is to hold the table."""
    click.get_current_context().meta[_STDOUT] = sys.stdout
    with redirect_stdout(sys.stderr if output == "-" else sys.stdout):
        yield


def write(result: xr.Dataset, output: str | None, table: str = "nodes") -> None:
    """Write a tree or lattice in the format that the name's ending asks for."""
    if output is None:
        return
    if output == "-":
        with TemporaryDirectory() as folder:
            tq.export(result, file := Path(folder) / "table.csv", table)
            click.echo(file.read_bytes(), click.get_current_context().meta[_STDOUT], nl=False)
        return
    suffix = Path(output).suffix.lower()
    if suffix == ".nc":
        tq.save(result, output)
    elif not is_lattice(result) or suffix == ".csv":
        tq.export(result, output, table)
    elif output.lower().endswith(".lattice.json"):
        tq.to_mspformat(result, output)
    else:
        tq.to_sddp(result, output)
    click.echo(f"Wrote {output}")


def draw(path: str | None, picture: str, *arguments: Any) -> None:
    """Save one of the pictures of `treequant.plot`."""
    if path is not None:
        drawn = getattr(tq.plot, picture)(*arguments)
        with replacing(path) as scratch:
            np.ravel(drawn)[0].figure.savefig(scratch, dpi=150)
        click.echo(f"Wrote {path}")
