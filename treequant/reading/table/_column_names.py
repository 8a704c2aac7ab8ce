"""The names by which columns are known. A name is a hint; `_roles` also looks at the values."""

import re

YEAR = {"year", "yr", "yyyy", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "år"}
QUARTER = {"quarter", "qtr", "quartal", "trimestre"}
MONTH = {"month", "mon", "mo", "monat", "mois", "mes"}
WEEK = {"week", "wk", "woche", "semaine", "semana", "uke", "vecka"}
DAY = {"day", "dy", "tag", "jour", "dia"}
DAY_OF_YEAR = {"doy", "day of year", "dayofyear", "jday"}
HOUR = {
    "hour",
    "hr",
    "he",
    "hour ending",
    "hourending",
    "hour beginning",
    "stunde",
    "heure",
    "hora",
}
MINUTE = {"minute"}
PERIOD = {"period", "settlement period", "settlementperiod", "trading period", "interval", "isp"}
DATE = {"date", "datetime", "timestamp", "time", "datum", "fecha", "period"}
LEAD = {"stage", "step", "lead", "lead time", "leadtime", "horizon"}
STAGE = (
    LEAD | {"t", "time index", "time step", "timestep"} | DAY | WEEK | HOUR | QUARTER | MONTH | DATE
)
PATH = {
    "path",
    "scenario",
    "sample",
    "trajectory",
    "run",
    "member",
    "ensemble",
    "realization",
    "id",
}
OTHER = {"index", "no", "nr", "#", "row", "name", "label"}
SUMMARY = {"total", "sum", "mean", "average", "avg", "annual", "ann", "grand total"}
PROBABILITY = {"probability", "probabilities", "prob"}
WEIGHT = {"pr", "p", "w", "weight", "weights"}
# These also name measurements: a temperature T, nitric oxide, a price index.
AMBIGUOUS = {
    "t",
    "no",
    "index",
    "run",
    "sample",
    "step",
    "time",
    "lead",
    "he",
    "mo",
    "mon",
    "tag",
    "interval",
}

IDENTIFIER = re.compile(r"(.* )?(id|no|nr|num|number|code|cd|flag|site|station|zip|yyyy\w*)")
POSITION = {"lat", "latitude", "lon", "longitude", "elevation", "altitude"}
MEMBER = re.compile(
    r"(member|mem|mbr|ens|ensemble|scenario|scen|run|sim|path|trace|reali[sz]ation) ?\d+"
)


def key_of(name: str) -> str:
    """Return a name in the form in which it is compared: lower case, without units or marks."""
    spaced = re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", name)
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", spaced).casefold()
    return re.sub(r"[\s_.]+", " ", bare).lstrip("# ").strip() or name.casefold()
