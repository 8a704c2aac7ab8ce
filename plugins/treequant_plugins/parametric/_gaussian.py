"""The Gaussian process and its model."""

from numpy.typing import ArrayLike

from treequant import GaussianForm, Model
from treequant.plugin_kit import (
    documented,
)
from treequant_plugins._shared import Array, FormProcess, estimate


class GaussianProcess(FormProcess):
    """A process whose whole path is jointly normal.

    Parameters
    ----------
    mean : array_like of shape (stages,) or (stages, components)
    cov : array_like of shape (stages * components, stages * components)
        Stage by stage: all components of stage 1 come first. It may be singular.

    See Also
    --------
    GaussianModel : Learns one.
    LognormalProcess : Its exponential.

    Notes
    -----
    The path is ``x = mean + L z``, where ``L L' = cov`` and z holds independent standard normals,
    the innovations.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        self._set_form(GaussianForm.from_covariance(mean, cov))


@documented
class GaussianModel(Model):
    """Learn a `GaussianProcess` from paths. Registered as ``"gaussian"``.

    Parameters
    ----------
    shrinkage : float or "auto", default="auto"
        How far, from 0 to 1, correlations shrink towards zero; variances are kept. "auto" shrinks
        only if there are at most twice as many paths as values in a path. It takes the oracle
        approximating share, towards correlations that keep the variance of sums over the stages.
    {horizon}
    {season}

    See Also
    --------
    GaussianProcess : What it learns.

    Notes
    -----
    It takes the sample mean and variances, and the correlations
    ``(1 - shrinkage) * sample + shrinkage * target``.

    References
    ----------
    Y. Chen, A. Wiesel, Y. Eldar and A. Hero, "Shrinkage algorithms for MMSE covariance estimation",
    IEEE Transactions on Signal Processing 58, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> paths = np.random.default_rng(0).lognormal(size=(100, 3))
    >>> GaussianModel().fit(paths).process_.sample(5, random_state=0).shape
    (5, 3, 1)
    """

    learns_windows = True
    process_class = GaussianProcess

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

    def learn(self, paths: Array) -> GaussianProcess:
        """Estimate the mean and covariance; see `treequant.Model.learn`."""
        return GaussianProcess(*estimate(paths, self.shrinkage))
