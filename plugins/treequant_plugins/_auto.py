"""Choosing among the built-in models by held-out score."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Tags

from treequant import Model, Process
from treequant.plugin_kit import (
    check_path_size,
    energy_scores,
    rolling_origins,
)
from treequant_plugins._shared import Array, period_of
from treequant_plugins.empirical._bootstrap import BootstrapModel
from treequant_plugins.empirical._copula import CopulaModel
from treequant_plugins.empirical._kernel import KernelModel
from treequant_plugins.margins._support import Support
from treequant_plugins.parametric._gaussian import GaussianModel
from treequant_plugins.parametric._lognormal import LognormalModel
from treequant_plugins.parametric._mixture import GaussianMixtureModel
from treequant_plugins.parametric._var import TRANSFORMATIONS
from treequant_plugins.parametric._var_model import VARModel

_FOLDS, _ORIGINS = 5, 16
# Paths that the choice looks at, and draws that stand for a process in its score.
_MOST_PATHS, _DRAWS = 2000, 512
# With more values in a path than this, a mixture's regimes take too long and too many paths.
_MIXTURE_VALUES = 64
# The bootstrap is simple, but the score hardly sees the persistence that it loses.
_SIMPLEST_FIRST = (
    "var",
    "gaussian",
    "lognormal",
    "copula",
    "bootstrap",
    "gaussian_mixture",
    "kernel",
)


class AutoModel(Model):
    """Choose the built-in model that scores best on held-out data. Registered as ``"auto"``.

    A model is left out if it could give a value that the data rule out: one below zero where they
    never are, or beyond a capacity or the given bounds. The others are ranked by the energy score,
    with the components on one scale. Paths are held out in five folds, and a history after 16
    points in its second half. Of the models within one standard error of the best, the simplest is
    chosen.

    Parameters
    ----------
    horizon : int, optional
        The number of stages. With it, `fit` takes one history, (time, components).
    season : int, "auto" or None, default="auto"
        The period of a history's cycle. "auto" finds it from the clock and the data.
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, or None. None stays at
        zero where the data do not cross it, and at a least or greatest value that they keep
        coming back to.

    Attributes
    ----------
    model_ : Model
        The one that was chosen, fitted to all the data.
    scores_ : pandas.DataFrame
        Each candidate's ``energy_score``, lower being better, how far it is ``behind`` the best,
        and the ``standard_error`` of that.
    reason_ : str
        What was chosen and why, and which bounds were inferred, in words.

    See Also
    --------
    treequant.Model.score : That score, for any model.

    Notes
    -----
    The energy score of a held-out path x is ``E|X - x| - E|X - X'| / 2``, for independent paths X
    and X' of the process.

    References
    ----------
    T. Gneiting and A. Raftery, "Strictly proper scoring rules, prediction, and estimation", Journal
    of the American Statistical Association 102, 2007.

    Examples
    --------
    >>> import numpy as np
    >>> rain = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1).clip(0)
    >>> float(AutoModel().fit(rain).process_.sample(1000, 0).min())
    0.0
    """

    learns_calendar = True

    def __init__(
        self, horizon: int | None = None, season: int | str | None = "auto", bounds: Any = None
    ) -> None:
        self.horizon = horizon
        self.season = season
        self.bounds = bounds

    def learn(self, paths: Array) -> Process:
        """Fit the candidates, and keep the best; see `treequant.Model.learn`."""
        data = paths if self.horizon is None else paths[0]
        check_path_size(self.horizon or 0, paths.shape[2])
        support = Support.of(paths, self.bounds)
        fitted, left_out = {}, []
        for name, model in self._candidates(paths, support).items():
            try:
                process = model.fit(data).process_
            except ValueError as error:
                failure = error
                continue
            if support.holds(process):
                fitted[name] = model
            else:
                left_out.append(name)
        if not fitted:
            raise ValueError(f"No built-in model can learn from these data. {failure}") from failure
        self.scores_ = _ranking(
            {name: self._held_out(model, data) for name, model in fitted.items()}
        )
        # With too few data to hold any out, the first candidate is the safest.
        chosen = _simplest_of_the_best(self.scores_) if len(self.scores_) else next(iter(fitted))
        self.model_ = fitted[chosen]
        if self.calendar_ is not None:  # it fits these data alone
            self.model_.set_params(season=self.season)
        self.reason_ = _reason(chosen, self.scores_, left_out, support)
        return self.model_.process_

    def _candidates(self, paths: Array, support: Support) -> dict[str, Model]:
        shared: dict[str, Any] = {}
        if self.horizon is not None:
            shared = {"horizon": self.horizon, "season": self.calendar_ or period_of(self)}
        models: dict[str, Model] = {
            "copula": CopulaModel((support.low, support.high), **shared),
            "bootstrap": BootstrapModel(**shared),
            "gaussian": GaussianModel(**shared),
            "lognormal": LognormalModel(**shared),
            "kernel": KernelModel(**shared),
        }
        if (self.horizon or paths.shape[1]) * paths.shape[2] <= _MIXTURE_VALUES:
            models["gaussian_mixture"] = GaussianMixtureModel(random_state=0, **shared)
        if self.horizon is None:
            return models
        periodic = self.periodic_
        for transformation, lags in product(TRANSFORMATIONS, (1, 2)):
            model = VARModel(lags=lags, transformation=transformation, periodic=periodic, **shared)
            models[f"var ({transformation}, {lags} lag{'s' * (lags > 1)})"] = model
        return models

    def _held_out(self, model: Model, data: Array) -> Array:
        """Return each held-out path's score; NaN where the model cannot be fitted without it."""
        rows = data.reshape(-1, data.shape[-1])
        unit = np.nanstd(rows, axis=0)
        unit[unit == 0] = 1.0
        scores = [np.empty(0)]
        for seen, unseen in self._splits(data):
            try:
                drawn = clone(model).fit(seen).process_.sample(_DRAWS, 0)
            except ValueError:
                scores.append(np.full(len(unseen), np.nan))
                continue
            scores.append(energy_scores(drawn / unit, unseen / unit))
        return np.concatenate(scores)

    def _splits(self, data: Array) -> Iterator[tuple[Array, Array]]:
        if self.horizon is None:
            rows = np.random.default_rng(0).permutation(len(data))[:_MOST_PATHS]
            for fold in np.array_split(rows, min(_FOLDS, len(rows))):
                yield data[np.setdiff1d(rows, fold)], data[fold]
            return
        # Origins in the same season as the history's end, which is where the process must start.
        period = period_of(self) if self.calendar_ is None else self.calendar_.period
        origins = range(len(data), len(data) // 2 - 1, -period)
        for origin in rolling_origins(data, origins, self.horizon, _ORIGINS):
            yield data[:origin], data[None, origin : origin + self.horizon]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.horizon is not None
        return tags


def _ranking(scores: dict[str, Array]) -> pd.DataFrame:
    """Rank the models that could be scored on every path that any could."""
    table = pd.DataFrame(scores).dropna(how="all").dropna(axis=1)
    table = table[table.mean().sort_values(kind="stable").dropna().index]
    behind = table.sub(table.iloc[:, 0], axis=0) if table.size else table
    return pd.DataFrame(
        {"energy_score": table.mean(), "behind": behind.mean(), "standard_error": behind.sem()}
    )


def _simplest_of_the_best(scores: pd.DataFrame) -> str:
    as_good = scores.index[scores["behind"] <= scores["standard_error"].fillna(0)]
    return str(min(as_good, key=lambda name: _SIMPLEST_FIRST.index(name.partition(" ")[0])))


def _reason(chosen: str, scores: pd.DataFrame, left_out: list[str], support: Support) -> str:
    def behind(name: str) -> str:
        return "behind by {1:.2g} (standard error {2:.2g})".format(*scores.loc[name])

    if not len(scores):
        text = f"Chose {chosen}, since the data are too few to hold any out."
    elif chosen != (best := scores.index[0]):
        text = f"Chose {chosen}, which is simpler than {best} and only {behind(chosen)}."
    else:
        text = f"Chose {chosen}, for the best held-out energy score, {scores.iloc[0, 0]:.4g}."
        if len(scores) > 1:
            text += f" Next is {scores.index[1]}, {behind(scores.index[1])}."
    text = f"{text} {support.inferred}".strip()
    if left_out:
        kinds = dict.fromkeys(name.partition(" ")[0] for name in left_out)
        partly = {name.partition(" ")[0] for name in scores.index}
        names = ", ".join(f"some of {kind}" if kind in partly else kind for kind in kinds)
        text += f" Left out, since they could go {support.beyond()}: {names}."
    return text
