"""What the user sees: results, notes, progress and errors."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
import xarray as xr
from numba.core import event

from treequant._support._tasks import progress
from treequant.cli._flags import with_flags


class _CompileNotice(event.Listener):
    """Say once why the first run is slow. Loading from the cache raises no event."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            note("Compiling numerical kernels. This takes some seconds, on first use only.")

    def on_end(self, _: Any) -> None:
        pass


def note(message: str) -> None:
    """Print a remark beside the results."""
    click.echo(f"Note: {message}", err=True)


@contextmanager
def reporting() -> Iterator[None]:
    """Turn warnings into notes, each said once, and expected errors into one line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name must not abort the work on a narrow console
            stream.reconfigure(errors="backslashreplace")
    said = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := with_flags(message)) not in said:
            said.add(text)
            note(text)

    with (
        warnings.catch_warnings(),
        event.install_listener("numba:compile", _CompileNotice()),
        progress(2.0),
    ):
        warnings.showwarning = show
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        except BrokenPipeError:
            raise
        except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
            raise click.ClickException(with_flags(error)) from error


def distance_text(score: xr.Dataset) -> str:
    """Describe one result of `evaluate`."""
    low, high, error = (float(score[name]) for name in ("lower", "upper", "standard_error"))
    if not score["exact"]:
        return f"between {low:.4g} and {high:.4g} (standard error {error:.2g})"
    return (
        f"{high:.6g} (exact)"
        if error < 1e-6 * high or not error
        else f"{high:.6g} (exact to {error:.1g})"
    )


def share_text(share: float) -> str:
    """Give a distance its scale."""
    if not 0 < share < float("inf"):
        return ""
    side = "closer" if share <= 1 else "further"
    return f". That is {abs(1 - share):.0%} {side} than the mean path alone."


def size_text(tree: xr.Dataset) -> str:
    """Describe a tree's size."""
    stages = int(tree["stage"][-1])
    leaves = int((tree["stage"] == stages).sum())
    count = int(tree["block"][-1]) if "block" in tree.coords else 0
    blocks = f" in {count} block{'s' * (count > 1)}" if count else ""
    return f"{stages} stages{blocks}, {tree.sizes['node']:,} nodes, {leaves:,} leaves"


def print_comparison(result: xr.Dataset) -> None:
    """Print the result of `compare`, a line an estimator."""
    heading = f"nested distance{' in blocks' * ('blocks' in result)}, order {result.attrs['order']}"
    click.echo(f"{'estimator':18}{'leaves':>8}  {heading}")
    for name in result["estimator"].values:
        row = result.sel(estimator=name)
        click.echo(f"{name:18}{int(row['n_leaves']):8,}  {distance_text(row)}")
