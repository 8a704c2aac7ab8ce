"""The parameters of an inventory problem, laid out by stage and product."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_finite
from treequant.series._labels import Labels


@dataclass(frozen=True)
class Terms:
    """Arrays of shape (stages, products), but for the capacity."""

    rush_price: Array
    retention: Array
    selling_price: Array
    capacity: Array | None  # (stages,)

    @classmethod
    def of(cls, problem: Any, labels: Labels, n_stages: int, n_products: int) -> "Terms":
        """Broadcast and check a problem's parameters."""
        products = labels.coordinates(n_products, n_stages)[0].tolist()
        rush, retention, price = (
            _by_stage_and_product(getattr(problem, name), name, n_stages, products)
            for name in ("rush_price", "retention", "selling_price")
        )
        if rush.min() <= 1:
            raise ValueError(
                f"rush_price must exceed 1, the price of a regular order, not {rush.min():g}."
            )
        if retention.min() < 0 or retention.max() > 1:
            raise ValueError(
                "retention is the share of stock that is kept, so must be from 0 to 1."
            )
        if problem.capacity is None:
            return cls(rush, retention, price, None)
        capacity = check_finite(problem.capacity, "capacity")
        if capacity.shape not in ((), (n_stages,)) or capacity.min() < 0:
            raise ValueError(
                f"capacity is shared by the products: give one non-negative number, or {n_stages}, "
                "one a stage."
            )
        return cls(rush, retention, price, np.broadcast_to(capacity, (n_stages,)))


def _by_stage_and_product(value: Any, name: str, n_stages: int, products: list[Any]) -> Array:
    shape = (n_stages, len(products))
    if isinstance(value, xr.DataArray) and set(value.dims) <= {"stage", "component"}:
        if "component" in value.indexes:
            value = {key: value.sel(component=key).values for key in value.indexes["component"]}
        else:
            absent = [dim for dim in ("stage", "component") if dim not in value.dims]
            value = value.expand_dims(absent).transpose("stage", "component").values
    if isinstance(value, Mapping):
        if set(value) != set(products):
            raise ValueError(f"{name} names {list(value)}, but the products are {products}.")
        return np.hstack(
            [_by_stage_and_product(value[key], name, n_stages, [key]) for key in products]
        )
    array = check_finite(0.0 if value is None and name == "selling_price" else value, name)
    if array.shape == (n_stages,):
        if n_stages == len(products) > 1 and np.ptp(array):
            raise ValueError(
                f"{name} could be by stage or by product, as there are {n_stages} of each. Give it "
                f"the shape ({n_stages}, 1) for stages or (1, {n_stages}) for products."
            )
        array = array[:, None]
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} must be one number, or one for each of the {n_stages} stages, each of the "
            f"{len(products)} products, or both; its shape is {array.shape}."
        ) from None
