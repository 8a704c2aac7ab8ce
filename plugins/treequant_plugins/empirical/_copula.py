"""The Gaussian copula and its model."""

from typing import Any

from numpy.typing import ArrayLike

from treequant import Model
from treequant.plugin_kit import (
    check_path_size,
    documented,
)
from treequant_plugins._shared import Array, as_path_array
from treequant_plugins.margins._dependence import latent_correlation
from treequant_plugins.margins._joined import Joined
from treequant_plugins.margins._margin import (
    resolve_bounds,
    sample_margins,
    without_dust,
)
from treequant_plugins.margins._support import Support


class CopulaProcess(Joined):
    """A process in which each stage and component keeps the distribution of its own data.

    A Gaussian copula joins them, with the data's rank correlations. Repeated values, such as
    zeros or a capacity, keep their mass. Tails reach at most a quarter of the range past the data.

    Parameters
    ----------
    paths : array_like of shape (paths, stages) or (paths, stages, components)
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, an array (stages,
        components), or None, which never crosses zero where a component's data do not.

    See Also
    --------
    CopulaModel : Learns one.
    treequant.CopulaForm : Declares such a process.

    Notes
    -----
    Each value is ``x_j = F_j^-1(Phi(z_j))``, where F_j is its interpolated sample distribution and
    the z_j are correlated standard normals.

    References
    ----------
    R. Nelsen, An Introduction to Copulas, second edition, Springer, 2006.
    """

    def __init__(self, paths: ArrayLike, bounds: Any = None) -> None:
        data = without_dust(as_path_array(paths))
        check_path_size(*data.shape[1:])
        margins = sample_margins(data, *resolve_bounds(bounds, data))
        self._join(margins, latent_correlation(data, margins), data.shape[2])


@documented
class CopulaModel(Model):
    """Learn a `CopulaProcess`, for data that are not Gaussian. Registered as ``"copula"``.

    It keeps skew, bounds and zeros, and works with fewer paths than values in a path.

    Parameters
    ----------
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, an array (stages,
        components), or None, which never crosses zero where a component's data do not, nor a
        capacity that they keep coming back to.
    {horizon}
    {season}

    Attributes
    ----------
    reason_ : str
        Which bounds were inferred from the data, if any.

    See Also
    --------
    CopulaProcess : What it learns, with its equation.

    References
    ----------
    R. Nelsen, An Introduction to Copulas, second edition, Springer, 2006.

    Examples
    --------
    >>> import numpy as np
    >>> paths = np.random.default_rng(0).lognormal(size=(100, 3))
    >>> process = CopulaModel(bounds=(0, 2)).fit(paths.clip(0, 2)).process_
    >>> float(process.sample(500, random_state=0).max())
    2.0
    """

    learns_windows = True
    process_class = CopulaProcess

    def __init__(
        self, bounds: Any = None, *, horizon: int | None = None, season: int | str | None = None
    ) -> None:
        self.bounds = bounds
        self.horizon = horizon
        self.season = season

    def learn(self, paths: Array) -> CopulaProcess:
        """Fit the margins and their dependence; see `treequant.Model.learn`."""
        low, high, self.reason_ = Support.of(paths, self.bounds)
        return CopulaProcess(paths, (low, high))
