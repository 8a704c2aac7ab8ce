"""Print a pin for the oldest version of each dependency and extra that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [
    project["optional-dependencies"][x]
    for x in ("plot", "excel", "parquet", "netcdf", "pyomo", "pulp", "cvxpy", "dask")
]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        print(requirement.replace(">=", "=="))
