"""The Gaussian process and its model."""

from numpy.typing import ArrayLike

from treequant import GaussianForm, Model
from treequant_plugins._shared import Array, FormProcess, estimate


class GaussianProcess(FormProcess):
    """A process whose whole path is jointly normal.

    Parameters
    ----------
    mean : array_like of shape (stages,) or (stages, components)
    cov : array_like of shape (stages * components, stages * components)
        Stage by stage: all components of stage 1 come first. It may be singular.
    """

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        self._set_form(GaussianForm.from_covariance(mean, cov))


class GaussianModel(Model):
    """Learn a `GaussianProcess` from paths. Registered as ``"gaussian"``.

    Parameters
    ----------
    shrinkage : float or "auto", default="auto"
        How far, from 0 to 1, correlations shrink towards zero; variances are kept. "auto" shrinks
        only if there are at most twice as many paths as values in a path. It takes the oracle
        approximating share, towards correlations that keep the variance of sums over the stages.
    horizon : int, optional
        The number of stages. With it, `fit` takes one history, (time, components), and learns
        from its windows. The process goes on from the last observation.
    season : int or "auto", optional
        With `horizon`, the period of a cycle, such as 24 for hours. Each stage then learns from its
        own season. "auto" finds it from the clock and the data.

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
