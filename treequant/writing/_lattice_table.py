"""A lattice as one table of its states and transitions, and back."""

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant.series._labels import Labels, as_stage_names
from treequant.tree._lattice import Lattice

# Component columns carry a prefix, so that no name clashes with ours or starts a formula.
VALUE = "value_"


def lattice_frame(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each transition, with the state that it leads to."""
    parts = Lattice.from_dataset(data)
    parts.refuse_cycle("A table")
    lattice = parts.to_dataset()
    transition = lattice["transition"].values
    listed = transition > 0
    # A state that nothing leads to still gets a row.
    listed[:, 0] |= ~listed.any(axis=1) & lattice["value"].notnull().all("component").values
    stage, previous, state = np.nonzero(listed)
    columns = {
        "stage": stage + 1,
        "stage_label": lattice["stage_label"].values[stage],
        "previous_state": previous,
        "state": state,
        "conditional_probability": transition[listed],
        "state_probability": lattice["probability"].values[stage, state],
    }
    values = lattice["value"].values[stage, state].T
    return pd.DataFrame(
        columns | {f"{VALUE}{c}": x for c, x in zip(lattice["component"].values, values)}
    )


def component_columns(frame: pd.DataFrame) -> tuple[list[str], list[str] | None]:
    """Return the columns of values, and the components' names if they have any."""
    columns = [name for name in frame.columns if str(name).startswith(VALUE)]
    names = [name.removeprefix(VALUE) for name in columns]
    return columns, None if names == list(map(str, range(len(names)))) else names


def lattice_from_frame(frame: pd.DataFrame) -> xr.Dataset:
    """Undo `lattice_frame`."""
    columns, names = component_columns(frame)
    keys = ["stage", "previous_state", "state"]
    if not columns or {*keys, "conditional_probability"} - set(frame.columns):
        raise ValueError(
            f"A lattice's table needs the columns {', '.join(keys)}, conditional_probability and "
            f"{VALUE}<component>, but this one has {list(frame.columns)}."
        )
    states: list[Array] = []
    matrices, labels = [], []
    for number, (stage, rows) in enumerate(frame.groupby("stage"), start=1):
        distinct = rows.drop_duplicates(["state", *columns]).sort_values("state")
        before = range(len(states[-1]) if states else 1)
        sound = stage == number and list(distinct["state"]) == list(range(len(distinct)))
        if (
            not sound
            or rows.duplicated(keys).any()
            or not rows["previous_state"].isin(before).all()
        ):
            raise ValueError(
                f"At stage {number}, a state is missing or has rows that disagree. Number stages "
                "from 1 and states from 0 without gaps, and list each transition once."
            )
        matrix = rows.pivot(
            index="previous_state", columns="state", values="conditional_probability"
        )
        matrices.append(matrix.reindex(before).fillna(0.0).to_numpy(dtype=float))
        states.append(distinct[columns].to_numpy(dtype=float))
        labels.append(
            str(distinct["stage_label"].iloc[0]) if "stage_label" in distinct else str(number)
        )
    named = Labels(tuple(names) if names else None, as_stage_names(labels))
    return Lattice.from_dataset(Lattice(states, matrices, named).to_dataset()).to_dataset()
