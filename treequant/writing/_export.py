"""Trees as tables of nodes or scenarios, and back."""

import datetime
import json
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import check_choice
from treequant._support._files import PathLike, replacing
from treequant._support._warnings import warn
from treequant.series._blocks import Blocks
from treequant.series._labels import read_labels
from treequant.tree._dataset import (
    FORMAT_VERSION,
    from_dataset,
    make_tree,
    scenarios,
    to_dataset,
)
from treequant.tree._lattice import is_lattice
from treequant.tree._levels import scenario_values
from treequant.tree._memory import weights_of, with_weights
from treequant.writing._csv import read_csv, write_csv
from treequant.writing._lattice_table import (
    VALUE,
    component_columns,
    lattice_frame,
    lattice_from_frame,
)
from treequant.writing._sddp import lattice_of, warn_if_rule_is_dropped

TABLE_SUFFIXES = (".csv", ".json")
_TABLES = ("nodes", "scenarios")
_WEIGHTS = "component_weights"


def to_frame(tree: xr.Dataset, table: str = "nodes") -> pd.DataFrame:
    """Return a tree or lattice as a table, which `from_frame` reads back.

    Parameters
    ----------
    tree : xarray.Dataset
    table : {"nodes", "scenarios", "wide"}, default="nodes"
        A row for each node, or for each scenario and stage from 1. The wide table of a tree has a
        row for each stage, by its time or else its label, and the columns (scenario, component).
        It holds the values alone, so it cannot be read back; `scenarios` has the probabilities.

    Returns
    -------
    pandas.DataFrame
        With ``node``, ``parent``, ``stage``, ``stage_label``, ``conditional_probability``,
        ``probability`` and ``value_<component>``; with blocks, also ``block``. The scenario table
        starts with ``scenario`` and ``scenario_probability``. A lattice has a row for each
        transition, with ``stage``, ``stage_label``, ``previous_state``, ``state``,
        ``conditional_probability``, and the new state's ``state_probability`` and values. Any
        weights of the components, which `locate` needs, are in its ``attrs``.

    Examples
    --------
    >>> import treequant as tq
    >>> tq.to_frame(tq.make_fan([[1], [3]]))["parent"].tolist()
    [-1, 0, 0]
    """
    if check_choice(table, "table", (*_TABLES, "wide")) == "wide":
        return _wide_frame(tree)
    frame = lattice_frame(tree) if is_lattice(tree) else _tree_frame(tree, table)
    if (weights := weights_of(tree)) is not None:
        frame.attrs[_WEIGHTS] = weights.tolist()
    return frame


def _tree_frame(tree: xr.Dataset, table: str) -> pd.DataFrame:
    clean = to_dataset(*from_dataset(tree))
    columns: dict[str, Any] = {"node": np.arange(clean.sizes["node"])}
    columns |= {name: clean[name].values for name in ("parent", "stage")}
    columns["stage_label"] = np.append("", clean["stage_label"].values)[columns["stage"]]
    if "block" in clean.coords:
        columns["block"] = np.append(0, clean["block"].values)[columns["stage"]]
    columns |= {name: clean[name].values for name in ("conditional_probability", "probability")}
    columns |= {
        f"{VALUE}{c}": x for c, x in zip(clean["component"].values, clean["value"].values.T)
    }
    frame = pd.DataFrame(columns)
    if table == "scenarios":
        matrix = scenarios(clean)
        frame = frame.iloc[matrix["node"].values.ravel()].reset_index(drop=True)
        scenario = np.arange(matrix.sizes["scenario"]).repeat(matrix.sizes["stage"])
        frame.insert(0, "scenario", scenario)
        frame.insert(1, "scenario_probability", matrix["probability"].values[scenario])
    return frame


def _wide_frame(tree: xr.Dataset) -> pd.DataFrame:
    if is_lattice(tree):
        raise ValueError(
            "A lattice has too many scenarios for a wide table. Draw some with sample."
        )
    levels, labels = from_dataset(tree)
    values = scenario_values(levels)
    components, stages = labels.coordinates(values.shape[2], len(levels))
    columns = pd.MultiIndex.from_product(
        [range(len(values)), components], names=["scenario", "component"]
    )
    index = (
        pd.Index(stages, name="stage")
        if labels.times is None
        else labels.times.dates.rename("time")
    )
    return pd.DataFrame(values.swapaxes(0, 1).reshape(len(levels), -1), index, columns)


def from_frame(frame: pd.DataFrame) -> xr.Dataset:
    """Make a tree or lattice from a table that `to_frame` describes, in any row order.

    Parameters
    ----------
    frame : pandas.DataFrame
        With ``node``, ``parent``, ``conditional_probability`` and ``value_<component>`` as
        `to_frame` gives them, and optionally ``stage_label`` and ``block``.

    Returns
    -------
    xarray.Dataset
    """
    is_of_states = "previous_state" in frame.columns
    result = lattice_from_frame(frame) if is_of_states else _tree_from_frame(frame)
    weights = np.array(frame.attrs.get(_WEIGHTS, []))
    fits = weights.shape[-1] == result.sizes["component"]  # columns may have been dropped
    return with_weights(result, weights) if fits else result


def _tree_from_frame(frame: pd.DataFrame) -> xr.Dataset:
    values, names = component_columns(frame)
    needed = ["node", "parent", "conditional_probability"]
    if not values or set(needed) - set(frame.columns):
        raise ValueError(
            f"A tree's table needs the columns {', '.join(needed)} and {VALUE}<component>, "
            f"but this one has {list(frame.columns)}."
        )
    nodes = frame[frame["node"] != 0].drop_duplicates(needed + values).sort_values("node")
    wrong = np.flatnonzero(nodes["node"].to_numpy() != np.arange(1, len(nodes) + 1))
    if len(wrong):
        raise ValueError(
            f"Near node {wrong[0] + 1}, a node is missing or has rows that disagree. "
            "Number the nodes from 0 without gaps, and give each one parent, probability and value."
        )
    parent, mass = (np.append(x, nodes[name]) for x, name in zip((-1, 1.0), needed[1:]))
    value = np.pad(nodes[values].to_numpy(dtype=float), ((1, 0), (0, 0)))
    stage = make_tree(parent, mass, value)["stage"].values
    firsts = nodes.iloc[np.flatnonzero(np.diff(stage))]
    blocks = Blocks.from_index(firsts["block"].to_numpy()) if "block" in nodes else None
    stages = [str(x) for x in firsts["stage_label"]] if "stage_label" in nodes else None
    return make_tree(
        parent,
        mass,
        value,
        component_names=names,
        stage_labels=stages,
        blocks=None if blocks is None else blocks.lengths,
    )


def export(tree: xr.Dataset, path: PathLike, table: str = "nodes") -> None:
    """Write the table of `to_frame` as CSV or JSON, which `load` reads back to the same tree.

    In CSV, text that a spreadsheet could take for a formula gets a leading apostrophe, also after
    a semicolon or line break, and `load` removes it. JSON also keeps the attributes, and the
    components' weights.

    Parameters
    ----------
    tree : xarray.Dataset
    path : str or path-like
        Ending in .csv or .json.
    table : {"nodes", "scenarios"}, default="nodes"
    """
    suffix = check_choice(Path(path).suffix.lower(), "The file's ending", TABLE_SUFFIXES)
    frame = to_frame(tree, check_choice(table, "table", _TABLES))
    if is_lattice(tree):
        _warn_of_a_lattices_table(tree, Path(path))
    with replacing(path) as scratch:
        if suffix == ".csv":
            if _WEIGHTS in frame.attrs and not is_lattice(tree):
                warn(
                    "A CSV file does not hold the components' weights, so locate may find other "
                    "nodes from it. To keep them, save it as .nc or .json."
                )
            _warn_if_times_are_lost(tree)
            write_csv(frame, scratch)
            return
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        attributes = {str(name): _plain(value, name) for name, value in tree.attrs.items()}
        version = 2 if "block" in frame.columns else 1  # a table holds nothing of a later format
        if "format_version" in attributes:
            attributes["format_version"] = version
        document = {"format_version": version, "attributes": attributes, "rows": rows}
        document |= frame.attrs
        if "time" in tree.coords:  # labels do not hold a zone's name, nor where a fiscal year ends
            document["time"] = tree["time"].attrs
            document["times"] = tree["time"].values.astype(str).tolist()
        scratch.write_text(json.dumps(document, default=np.generic.item), "utf-8")


def _warn_if_times_are_lost(result: xr.Dataset) -> None:
    if "time" not in result.coords:
        return
    kept = read_labels(result.drop_vars("time")).times
    instants = kept.coordinate("stage").get("time", ((), ()))[1] if kept else ()
    if not np.array_equal(instants, result["time"].values):
        warn(
            "A CSV file holds only the stages' labels, and these do not tell their times. To keep "
            "the times, save it as .nc or .json."
        )


def _warn_of_a_lattices_table(lattice: xr.Dataset, path: Path) -> None:
    if "cut_coefficient" in lattice.variables:
        warn("A table holds the lattice alone. To keep its cuts, use save.")
    if path.name.lower().endswith(".lattice.json"):
        warn(
            f"export writes a table of transitions, although the name {path.name} suggests "
            "MSPFormat. For that format, use to_mspformat."
        )
    if path.suffix.lower() == ".csv" or weights_of(lattice) is None:
        warn_if_rule_is_dropped(lattice, "A table")


def _plain(value: Any, name: Any) -> Any:
    """Return an attribute as JSON holds it. Dates and paths become text."""

    def convert(item: Any) -> Any:
        if isinstance(item, datetime.date | np.datetime64 | Path):
            return str(item)
        if isinstance(item, np.ndarray | np.generic) and item.dtype.kind in "biufUO":
            return item.tolist()
        raise TypeError(f"it holds a {type(item).__name__}")

    try:
        return json.loads(json.dumps(value, default=convert))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The attribute {name!r} cannot go into JSON: {error}. Make it text or "
            "numbers, or remove it from attrs."
        ) from None


def is_tree_table(path: PathLike) -> bool:
    """Tell whether a text file is a table that `export` wrote."""
    with open(path, "rb") as file:
        start = file.readline(4096).replace(b"\0", b"")
    return b"conditional_probability" in start and (
        b"parent" in start or b"previous_state" in start
    )


def read_table(path: Path) -> xr.Dataset:
    """Read a tree from CSV or JSON."""
    if path.suffix.lower() == ".csv":
        return from_frame(read_csv(path))
    try:
        document = json.loads(path.read_bytes())
        if (lattice := lattice_of(document)) is not None:
            return lattice
        version = document.get("format_version")
        check_version(version, path)
        frame = pd.DataFrame(document["rows"])
        frame.attrs = {_WEIGHTS: document.get(_WEIGHTS, [])}
        attributes = document["attributes"]
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, AttributeError, TypeError) as error:
        raise ValueError(
            f"{path} is truncated, or is not a tree that export wrote: {error}"
        ) from None
    result = from_frame(frame).assign_attrs(attributes)
    if "times" in document:
        times = np.array(document["times"], dtype="M8[ns]")
        result.coords["time"] = result["stage_label"].dims, times
    if "timezone" in document.get("time", {}) and "time" in result.coords:
        result["time"].attrs.update(document["time"])
    return result


def check_version(version: Any, path: PathLike) -> None:
    """Refuse a file that is not ours, or is of a later format."""
    if not isinstance(version, Integral) or int(version) < 1:
        raise ValueError(f"{path} is not a treequant file: it has no format_version.")
    if int(version) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {version}, newer than the {FORMAT_VERSION} that this release "
            "reads. Upgrade treequant."
        )
