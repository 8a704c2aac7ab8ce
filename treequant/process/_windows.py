"""Cutting one long history into paths."""

from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from treequant._support._checks import Array, check_count
from treequant.process._model import note_features
from treequant.process._process import Process
from treequant.process._seasons import warn_if_ignored
from treequant.series._paths import CUT_FROM
from treequant.series.seasons._history import History, windows


class Windows(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Cut one history into paths of equal length.

    The last window ends at the last observation. Windows follow the clock: one that touches NaN,
    or a date that is left out, is dropped, and the others stay in place. With a `step` of whole
    days or a year, they keep to the local calendar: an hour that daylight saving skips is
    interpolated, and a repeated hour, a leap day or a 53rd week is left out. A `Process` passes
    through unchanged. The paths are always a DataArray: `set_output` is accepted, so that a
    pipeline can call it, and does nothing.

    Parameters
    ----------
    length : int
        Stages in each path.
    step : int, default=1
        Observations between the starts of two windows. With ``step=length`` they do not overlap,
        and a yearly window keeps each month at its own stage.

    Examples
    --------
    >>> Windows(length=2, step=2).fit_transform([1, 2, 3, 4, 5]).values[:, :, 0].tolist()
    [[2.0, 3.0], [4.0, 5.0]]
    """

    def __init__(self, length: int, step: int = 1) -> None:
        self.length = length
        self.step = step

    def fit(self, X: Any, y: None = None) -> Self:
        """Check the history; there is nothing to learn.

        Parameters
        ----------
        X : array_like, Series, DataFrame or DataArray
            Shape (time,) or (time, components), oldest first.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        paths = self._cut(X)
        if not isinstance(paths, Process):
            note_features(self, X, paths.sizes["component"])
            # Of several cycles, paths that keep the shortest are what users mean to cut.
            shortest = dict(list(History.read(X).find_cycles().items())[:1])
            warn_if_ignored(shortest, self.step, _step_advice)
        return self

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a pipeline's choice of container. The windows stay a labelled DataArray.

        Parameters
        ----------
        transform : str, optional

        Returns
        -------
        self
        """
        return self

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the stages, "1" to the length.

        Parameters
        ----------
        input_features : array_like of str, optional
            Ignored.

        Returns
        -------
        ndarray of str
        """
        return np.arange(1, check_count(self.length, "length") + 1).astype(str).astype(object)

    def transform(self, X: Any) -> xr.DataArray | Process:
        """Return the windows.

        Parameters
        ----------
        X : array_like, Series, DataFrame or DataArray
            Shape (time,) or (time, components), oldest first.

        Returns
        -------
        xarray.DataArray
            With dimensions (path, stage, component).
        """
        paths = self._cut(X)
        seen = getattr(self, "n_features_in_", None)
        if not isinstance(paths, Process) and seen not in (None, paths.sizes["component"]):
            raise ValueError(
                f"X has {paths.sizes['component']} features, but Windows is expecting {seen} "
                "features as input: one for each component."
            )
        return paths

    def _cut(self, X: Any) -> xr.DataArray | Process:
        length, step = check_count(self.length, "length"), check_count(self.step, "step")
        if isinstance(X, Process):
            return X
        history = History.read(X)
        series = history.grid(step).rows(history.values)
        if len(series) < length:
            raise ValueError(
                f"The history has {len(series)} sample(s), fewer than one window of {length}. "
                "Use a shorter length or a longer history."
            )
        paths = windows(series, length, step, seen=length)
        if not len(paths):
            raise ValueError(
                f"Every window of {length} touches a gap. Use a shorter length, or fill the gaps."
            )
        return xr.DataArray(
            paths,
            dims=("path", "stage", "component"),
            coords={"component": history.labels.coordinates(series.shape[1], length)[0]},
            attrs={CUT_FROM: "a history"},
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.allow_nan = True
        return tags


def _step_advice(period: int) -> str:
    return f"Give Windows step={period}, so that each stage keeps its season."
