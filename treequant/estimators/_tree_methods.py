"""Following paths down a fitted tree."""

from typing import Any

import xarray as xr
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array
from treequant.distance._locate import located
from treequant.distance._path_errors import followed, track
from treequant.estimators._base import Quantizer
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import Levels, first_nodes


class TreeMethods(Quantizer):
    """Base of every estimator that has a ``tree_``."""

    tree_: xr.Dataset

    def _track(self, X: Any) -> tuple[Levels, Array]:
        check_is_fitted(self)
        levels, labels = from_dataset(self.tree_)
        paths = self._read(X, labels, len(levels))
        return levels, track(levels, paths, self.component_weights_, labels.blocks)

    def predict(self, X: Any) -> Array:
        """Return each path's leaf, by moving to the nearest child at each block or stage.

        Parameters
        ----------
        X : paths or table
            Paths that may stop midway, or one history as a table of stages by components. With one
            component, a bare column is refused, since it could be either.

        Returns
        -------
        ndarray of shape (paths,)
            Node numbers in `tree_`, at the last stage given. `locate` gives those of every stage.
        """
        check_is_fitted(self)
        if self._is_partial(X, self.tree_):
            return located(self.tree_, X)[:, -1]
        levels, nodes = self._track(X)
        return nodes[:, -1] + first_nodes(levels)[-1]

    def transform(self, X: Any) -> Array:
        """Return the scenario that each path follows, without looking ahead.

        Parameters
        ----------
        X : paths

        Returns
        -------
        ndarray of shape (paths, stages) or (paths, stages, components)
        """
        return self._shaped(followed(*self._track(X)), X)
