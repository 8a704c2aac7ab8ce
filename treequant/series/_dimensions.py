"""What ensembles call their dimensions. Earlier names win."""

import re
from collections.abc import Hashable, Sequence

from treequant.series.time._written import month_number

PATH_NAMES = (
    "path",
    "scenario",
    "member",
    "realization",
    "number",
    "ensemble",
    "ensemble_member",
    "ens",
    "sample",
    "draw",
    "run",
    "year",
)
STAGE_NAMES = (
    "stage",
    "lead",
    "lead_time",
    "leadtime",
    "step",
    "horizon",
    "forecast_period",
    "valid_time",
    "time",
    "date",
    "month",
    "week",
    "hour",
)
START_NAMES = ("init", "init_time", "start", "issue_time", "forecast_reference_time", "time")
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?")
_STAGE_WORD = re.compile(
    r".|he|hr|wk|[ap]m|min|uhr|(hour|day|week|month|quarter|year|stage|step|lead|period|slot)s?"
    r"|time|horizon|ahead|ending|interval|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)


def first_of(dims: Sequence[Hashable], names: Sequence[str]) -> str | None:
    """Return the dimension that has the earliest of the names, in any letter case."""
    by_key = {str(dim).casefold(): str(dim) for dim in dims}
    return next((by_key[name] for name in names if name in by_key), None)


def names_a_stage(name: str) -> bool:
    """Tell whether a column's name is that of a time step, such as 13:00, h13, Feb or week 5."""
    key = name.casefold().strip()
    words = re.findall(r"[^\W\d_]+", key)
    is_numbered = any(map(str.isdigit, key)) and all(_STAGE_WORD.fullmatch(x) for x in words)
    return is_numbered or bool(month_number(key) or _WEEKDAY.fullmatch(key))
