"""Resampled rows and their model."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from treequant import Model
from treequant.plugin_kit import (
    check_count,
    check_finite,
    documented,
)
from treequant_plugins._shared import Array, Inverted, period_of, standardize


class BootstrapProcess(Inverted):
    """A process that draws a whole observed row at each stage, whatever came before.

    Parameters
    ----------
    rows : array_like
        With `n_stages`, of shape (rows,) or (rows, components). Without it, paths (paths, stages)
        or (paths, stages, components), and each stage draws from its own rows.
    n_stages : int, optional

    See Also
    --------
    BootstrapModel : Learns one.

    Notes
    -----
    Each stage is ``x_t = rows[i]``, with i uniform and independent of the other stages.

    References
    ----------
    B. Efron, "Bootstrap methods: another look at the jackknife", Annals of Statistics 7, 1979.
    """

    markov_order = 0
    _rows: list[Array]  # one table for each stage or season, or one for all

    def __init__(self, rows: ArrayLike, n_stages: int | None = None) -> None:
        data = check_finite(rows, "rows")
        if n_stages is not None and data.ndim:
            data = data[:, None]
        if data.ndim not in (2, 3) or not data.size:
            raise ValueError(
                "Give rows (rows[, components]) with n_stages, or paths (paths, stages[, "
                f"components]) without, not the shape {np.shape(rows)}."
            )
        data = data.reshape(*data.shape[:2], -1)
        stages = data.shape[1] if n_stages is None else check_count(n_stages, "n_stages")
        self._set(n_stages=stages, n_components=data.shape[2])
        self._set(_rows=[_along_first_axis(table) for table in data.swapaxes(0, 1)])

    def _table(self, history: Array) -> Array:
        return self._rows[history.shape[1] % len(self._rows)]

    def transform_next(self, history: Array, uniforms: Array) -> Array:
        """Let the first uniform choose the row; see `treequant.Process.transform_next`."""
        rows = self._table(history)
        return rows[(uniforms[..., 0] * len(rows)).astype(int).clip(max=len(rows) - 1)]

    def outcomes_next(self, history: Array) -> tuple[Array, Array]:
        """Return the rows; see `treequant.Process.outcomes_next`."""
        rows = self._table(history)
        mass = np.full((len(history), len(rows)), 1 / len(rows))
        return np.broadcast_to(rows, (len(history), *rows.shape)), mass

    def moments_next(self, history: Array) -> tuple[Array, Array]:
        """Return the rows' moments; see `treequant.Process.moments_next`."""
        rows = self._table(history)
        mean = rows[0] + (rows - rows[0]).mean(axis=0)
        cov = (rows - mean).T @ (rows - mean) / len(rows)
        return np.tile(mean, (len(history), 1)), np.tile(cov, (len(history), 1, 1))

    def lipschitz_constants(self, order: int, joint: bool) -> Array:
        """Return zeros; see `treequant.Process.lipschitz_constants`."""
        return np.zeros(self.n_stages)


def _along_first_axis(rows: Array) -> Array:
    """Sort rows along their leading direction, so that even uniforms spread them well."""
    if len(rows) < 2:
        return rows
    leading = np.linalg.svd(standardize(rows)[0], full_matrices=False)[0][:, 0]
    return rows[np.argsort(leading * np.sign(leading @ rows.sum(axis=1) or 1), kind="stable")]


def _complete(rows: Array) -> Array:
    kept = rows[~np.isnan(rows).any(axis=tuple(range(1, rows.ndim)))]
    if not len(kept):
        raise ValueError(
            "Every row, or every row of some season, misses a value. Fill some in, or leave out a "
            "component."
        )
    return kept


@documented
class BootstrapModel(Model):
    """Learn a `BootstrapProcess`, for returns and the like. Registered as ``"bootstrap"``.

    Parameters
    ----------
    {horizon}
        Every stage then draws from the complete rows of its season, and otherwise from its own.
    {season}

    See Also
    --------
    BootstrapProcess : What it learns, with its equation.

    References
    ----------
    B. Efron, "Bootstrap methods: another look at the jackknife", Annals of Statistics 7, 1979.

    Examples
    --------
    >>> import numpy as np
    >>> paths = np.random.default_rng(0).lognormal(size=(100, 3))
    >>> BootstrapModel().fit(paths).process_.sample(5, random_state=0).shape
    (5, 3, 1)
    """

    learns_calendar = True
    process_class = BootstrapProcess

    def __init__(self, horizon: int | None = None, *, season: int | str | None = None) -> None:
        self.horizon = horizon
        self.season = season

    def learn(self, paths: Array) -> BootstrapProcess:
        """Keep the rows; see `treequant.Model.learn`."""
        if self.horizon is None:
            return BootstrapProcess(_complete(paths))
        history, season = paths[0], period_of(self)
        if (calendar := self.calendar_) is not None:
            profile = calendar.profile(history)
            stages = np.arange(1, self.horizon + 1)
            tables = [_complete(profile.stretches(stage)[:, 0]) for stage in stages[:, None]]
        else:  # stage 1 is in the season that follows the last row
            starts = (len(history) + np.arange(min(season, self.horizon))) % season
            tables = [_complete(history[start::season]) for start in starts]
        process = BootstrapProcess(tables[0], self.horizon)
        process._set(_rows=list(map(_along_first_axis, tables)))
        return process

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
