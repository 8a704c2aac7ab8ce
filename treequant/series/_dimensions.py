"""What ensembles call their dimensions. Earlier names win."""

from collections.abc import Hashable, Sequence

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


def first_of(dims: Sequence[Hashable], names: Sequence[str]) -> str | None:
    """Return the dimension that has the earliest of the names, in any letter case."""
    by_key = {str(dim).casefold(): str(dim) for dim in dims}
    return next((by_key[name] for name in names if name in by_key), None)
