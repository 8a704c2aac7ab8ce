"""The lognormal process and its model."""

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from treequant import GaussianForm, Model
from treequant.plugin_kit import (
    documented,
)
from treequant_plugins._shared import Array, FormProcess, estimate, logarithm


class LognormalProcess(FormProcess):
    """A positive process whose logarithm is jointly normal.

    Parameters
    ----------
    mean : array_like of shape (stages,) or (stages, components)
        Of the logarithm.
    cov : array_like of shape (stages * components, stages * components)
        Of the logarithm, stage by stage. It may be singular.

    See Also
    --------
    LognormalModel : Learns one.

    Notes
    -----
    The path is ``x = exp(mean + L z)``, where ``L L' = cov`` and z holds independent standard
    normals.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        self._set_form(GaussianForm.from_covariance(mean, cov, log=True))


@documented
class LognormalModel(Model):
    """Learn a `LognormalProcess` from positive paths. Registered as ``"lognormal"``.

    Parameters
    ----------
    shrinkage : float or "auto", default="auto"
        How far, from 0 to 1, the logarithms' correlations shrink towards zero. "auto" shrinks
        only if there are at most twice as many paths as values in a path, and then keeps the
        persistence, as in `GaussianModel`.
    {horizon}
    {season}

    See Also
    --------
    LognormalProcess : What it learns.

    Notes
    -----
    It fits a `GaussianModel` to ``log(x)``.

    References
    ----------
    Y. Chen, A. Wiesel, Y. Eldar and A. Hero, "Shrinkage algorithms for MMSE covariance estimation",
    IEEE Transactions on Signal Processing 58, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> paths = np.random.default_rng(0).lognormal(size=(100, 3))
    >>> LognormalModel().fit(paths).process_.sample(5, random_state=0).shape
    (5, 3, 1)
    """

    learns_windows = True
    process_class = LognormalProcess

    def __init__(
        self,
        shrinkage: float | str = "auto",
        *,
        horizon: int | None = None,
        season: int | str | None = None,
    ) -> None:
        self.shrinkage = shrinkage
        self.horizon = horizon
        self.season = season

    def learn(self, paths: Array) -> LognormalProcess:
        """Estimate the mean and covariance of the logarithm; see `treequant.Model.learn`."""
        return LognormalProcess(*estimate(logarithm(paths, "the lognormal model"), self.shrinkage))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags
