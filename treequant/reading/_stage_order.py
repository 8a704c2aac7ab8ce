"""The order in time of a table's stage labels."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant.series.time._written import is_in_order_without_a_year, month_number, readings

_TIME_SPAN = re.compile(r"-?\d+ days?( \+?\d\d:\d\d:[\d.]+)?")


def stage_order(labels: Sequence[str], day_first: bool | None) -> Array:
    """Return the order in time of stage labels: by number or date, or else as they come."""
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        return np.argsort(list(map(float, labels)), kind="stable")
    if all(map(_TIME_SPAN.fullmatch, labels)):
        return pd.to_timedelta(list(labels)).argsort()
    found = [x for x in readings(np.array(labels, dtype=object), day_first) if not x.hasnans]
    orders = [dates.argsort() for dates in found]
    monotone = [order for order in orders if (np.abs(np.diff(order)) == 1).all()]
    if orders and not monotone and is_in_order_without_a_year(np.array(labels, dtype=object)):
        return np.arange(len(labels))
    if monotone or len({tuple(order) for order in orders}) == 1:
        return (monotone or orders)[0]
    months = np.array([month_number(label) for label in labels])
    if months.all() and (np.diff(months) % 12 != 1).any():  # a year may start in any month
        return np.argsort(months, kind="stable")
    numbered = [re.fullmatch(r"(\D+)(\d+)", label) for label in labels]
    if len({match and match[1] for match in numbered}) == 1 and numbered[0]:
        return np.argsort([int(match[2]) for match in numbered if match], kind="stable")
    return np.arange(len(labels))
