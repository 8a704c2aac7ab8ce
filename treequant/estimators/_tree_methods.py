"""Following paths down a fitted tree."""

from typing import Any

import xarray as xr
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array
from treequant.estimators._base import Quantizer


class TreeMethods(Quantizer):
    """Base of every estimator that has a ``tree_``."""

    tree_: xr.Dataset

    def predict(self, X: Any) -> Array:
        """Return each path's leaf, by moving to the nearest child at each block or stage.

        Parameters
        ----------
        X : paths or table
            Paths that may stop midway, or one history as a table of stages by components. With one
            component, a column without a name or dates is the first stage of several paths.

        Returns
        -------
        ndarray of shape (paths,)
            Node numbers in `tree_`, at the last stage given. `locate` gives those of every stage.
        """
        check_is_fitted(self)
        return self._so_far(X, self.tree_).nodes[:, -1]

    def transform(self, X: Any) -> Array:
        """Return the scenario that each path follows, without looking ahead.

        Parameters
        ----------
        X : paths or table
            As in `predict`.

        Returns
        -------
        ndarray of shape (paths, stages) or (paths, stages, components)
        """
        check_is_fitted(self)
        return self._shaped(self._so_far(X, self.tree_).values, X)
