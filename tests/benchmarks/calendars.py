"""Seasons on the calendar, on held-out weeks of real data. Run by hand, with the data's folder.

With a second argument, each week's score is saved there. If that file exists, as from an earlier
release, the scores are compared with it week by week.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import treequant as tq
from harness import heading, row, timed
from treequant_plugins import AutoModel, CopulaModel, VARModel

warnings.simplefilter("ignore")


def histories(folder):
    """Yield each history, the steps that are forecast, and where the held-out weeks start."""
    load = tq.read_history(folder / "ercot/load_actual.csv", timezone="US/Central", missing="drop")
    yield "ERCOT", load.iloc[:, [0, 2, 4]], 24, len(load) - 24 * (1 + 15 * np.arange(22))
    inflows = tq.read_history(folder / "jade/inflows.csv").iloc[:-104, [2, 5, 6]]
    yield "JADE", inflows, 4, len(inflows) - 4 - 17 * np.arange(22)
    year = tq.read_history(folder / "tsam/testdata.csv")
    yield "tsam", year, 24, len(year) - 24 * (1 + 11 * np.arange(22))


def score(model, history, origin, horizon):
    unit = history.std().to_numpy()
    drawn = model.fit(history.iloc[:origin]).process_.sample(1000, 0) / unit
    drawn, seen = drawn.reshape(1000, -1), (history.iloc[origin:][:horizon] / unit).to_numpy()
    return cdist(seen.reshape(1, -1), drawn).mean() - pdist(drawn).mean() / 2


def main(folder, file=None):
    earlier = pd.read_csv(file) if file and Path(file).exists() else None
    heading("Energy score", "data", "model", "score", "less the earlier", "seconds a fit")
    scores = {}
    for name, history, horizon, origins in histories(Path(folder)):
        for kind in (VARModel, CopulaModel, AutoModel):
            model, key = kind(horizon=horizon, season="auto"), f"{name} {kind.__name__}"
            runs = [timed(lambda: score(model, history, x, horizon)) for x in origins]  # noqa: B023
            seconds, scores[key] = np.transpose(runs)
            gain = None if earlier is None else scores[key] - earlier[key]
            paired = "" if gain is None else f"{gain.mean():+.3f} ± {stats.sem(gain):.3f}"
            row(name, kind.__name__, f"{scores[key].mean():.3f}", paired, f"{seconds.mean():.2g}")
    if file and earlier is None:
        pd.DataFrame(scores).to_csv(file)


if __name__ == "__main__":
    main(*sys.argv[1:])
