"""The mixture of Gaussian paths and its model."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, softmax
from sklearn.mixture import GaussianMixture

from treequant import GaussianForm, Model, quantize_normal_mixture
from treequant.plugin_kit import (
    check_count,
    check_finite,
    check_path_size,
    documented,
)
from treequant_plugins._shared import Array, Inverted, choose, standardize


class GaussianMixtureProcess(Inverted):
    """A mixture of Gaussian processes: one regime holds for the whole path.

    The regime is hidden, so the history updates the weights.

    Parameters
    ----------
    weights : array_like of shape (regimes,)
        Non-negative, summing to 1.
    means : array_like of shape (regimes, stages) or (regimes, stages, components)
    covs : array_like of shape (regimes, stages * components, stages * components)
        Stage by stage. They may be singular.

    See Also
    --------
    GaussianMixtureModel : Learns one.

    Notes
    -----
    With probability ``weights[k]``, the whole path is normal with the mean ``means[k]`` and the
    covariance ``covs[k]``.

    References
    ----------
    G. McLachlan and D. Peel, Finite Mixture Models, Wiley, 2000.
    """

    weights: Array
    means: Array
    covs: Array
    _forms: list[GaussianForm]
    _prior: Array

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: ArrayLike) -> None:
        weights = check_finite(weights, "weights")
        means, covs = check_finite(means, "means"), check_finite(covs, "covs")
        if weights.ndim != 1 or not weights.shape == means.shape[:1] == covs.shape[:1]:
            raise ValueError(
                "weights, means and covs need one entry for each regime, but their shapes are "
                f"{weights.shape}, {means.shape} and {covs.shape}."
            )
        if weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
            raise ValueError(f"weights must be non-negative and sum to 1, not {weights.tolist()}.")
        forms = [GaussianForm.from_covariance(mean, cov) for mean, cov in zip(means, covs)]
        self._set(weights=weights, means=np.array([form.mean for form in forms]), covs=covs)
        self._set(n_stages=forms[0].mean.shape[0], n_components=forms[0].mean.shape[1])
        live = weights > 0
        self._set(_forms=[form for form, keep in zip(forms, live) if keep], _prior=weights[live])

    def _next(self, history: Array) -> tuple[Array, Array, Array]:
        """Return weights (histories, regimes), means (histories, regimes, components), factors."""
        size = history.shape[1] * self.n_components
        pivots = np.array([np.diag(form.factor)[:size] for form in self._forms])
        scores = np.stack([form.innovations(history) for form in self._forms], axis=1)
        if not pivots.all():
            # A value that a regime fixes counts as very narrowly spread.
            levels = np.abs(self.means).max(axis=0).ravel()[:size]
            narrow = 1e-7 * pivots.max(axis=0) + 1e-12 * levels + 1e-150
            scores /= np.where(pivots > 0, 1.0, narrow)
            pivots = np.where(pivots > 0, pivots, narrow)
        surprise = scores.clip(-1e150, 1e150) ** 2 / 2 + np.log(pivots)
        # What surprises all regimes alike must not drown the rest.
        surprise -= surprise.min(axis=1, keepdims=True)
        means, factors = zip(*(form.conditional(history) for form in self._forms))
        weights = softmax(np.log(self._prior) - surprise.sum(axis=2), axis=1)
        return weights, np.stack(means, axis=1), np.array(factors)

    def transform_next(self, history: Array, uniforms: Array) -> Array:
        """Let the first uniform choose the regime; see `treequant.Process.transform_next`."""
        weights, means, factors = self._next(history)
        regime, first = choose(weights, uniforms[..., 0])
        normals = ndtri(np.concatenate([first[..., None], uniforms[..., 1:]], axis=2))
        values = np.empty_like(normals)
        for index, factor in enumerate(factors):
            regime_values = means[:, index, None] + normals @ factor.T
            np.copyto(values, regime_values, where=(regime == index)[..., None])
        return values

    def quantize_next(
        self, history: Array, n_points: int, order: int
    ) -> tuple[Array, Array] | None:
        """Solve scalar laws without atoms exactly; see `treequant.Process.quantize_next`."""
        weights, means, factors = self._next(history)
        if self.n_components > 1 or not factors.all():
            return None
        points, mass = quantize_normal_mixture(
            weights, means[..., 0], factors.ravel(), n_points, order
        )
        return points[..., None], mass

    def moments_next(self, history: Array) -> tuple[Array, Array]:
        """Return the exact moments; see `treequant.Process.moments_next`."""
        weights, means, factors = self._next(history)
        mean = means[:, 0] + np.einsum("hr,hrd->hd", weights, means - means[:, :1])
        gaps = means - mean[:, None]
        within = np.einsum("hr,rik,rjk->hij", weights, factors, factors)
        return mean, within + np.einsum("hr,hri,hrj->hij", weights, gaps, gaps)


@documented
class GaussianMixtureModel(Model):
    """Learn a `GaussianMixtureProcess` from paths. Registered as ``"gaussian_mixture"``.

    Parameters
    ----------
    n_components : int, default=2
        The number of regimes, named as in scikit-learn's `GaussianMixture`, which fits them.
    shrinkage : float or "auto", default="auto"
        The share of each value's overall variance that is added to its variance in every
        regime. "auto" takes ``0.1 * (values in a path * regimes / paths) ** 2``, between
        1e-6 and 0.1.
    random_state : int or RandomState, optional
        Seeds the starts. A tree estimator fills in its own seed where this is None.
    {horizon}
    {season}

    See Also
    --------
    GaussianMixtureProcess : What it learns, with its equation.

    References
    ----------
    G. McLachlan and D. Peel, Finite Mixture Models, Wiley, 2000, for expectation maximization.

    Examples
    --------
    >>> import numpy as np
    >>> paths = np.random.default_rng(0).lognormal(size=(100, 3))
    >>> GaussianMixtureModel().fit(paths).process_.sample(5, random_state=0).shape
    (5, 3, 1)
    """

    learns_windows = True
    process_class = GaussianMixtureProcess

    def __init__(
        self,
        n_components: int = 2,
        shrinkage: float | str = "auto",
        random_state: int | np.random.RandomState | None = None,
        *,
        horizon: int | None = None,
        season: int | str | None = None,
    ) -> None:
        self.n_components = n_components
        self.shrinkage = shrinkage
        self.random_state = random_state
        self.horizon = horizon
        self.season = season

    def learn(self, paths: Array) -> GaussianMixtureProcess:
        """Fit by expectation maximization; see `treequant.Model.learn`."""
        check_path_size(*paths.shape[1:])
        regimes = check_count(self.n_components, "n_components")
        if len(paths) < regimes:
            raise ValueError(f"{regimes} regimes need as many paths, but there are {len(paths)}.")
        scores, mean, deviation = standardize(paths.reshape(len(paths), -1))
        shrinkage = self.shrinkage
        if shrinkage == "auto":
            shrinkage = float(np.clip(0.1 * (len(mean) * regimes / len(paths)) ** 2, 1e-6, 0.1))
        if isinstance(shrinkage, str) or not 0 <= shrinkage <= 1:
            raise ValueError(
                f"shrinkage must be 'auto' or a number from 0 to 1, not {shrinkage!r}."
            )
        # Never scikit-learn's None, which would use NumPy's global state.
        seed = self.random_state
        if seed is None or isinstance(seed, np.random.Generator):
            seed = int(np.random.default_rng(seed).integers(2**32))
        mixture = GaussianMixture(
            regimes,
            reg_covar=shrinkage,
            n_init=5,
            max_iter=500,
            init_params="k-means++",
            random_state=seed,
        ).fit(scores)
        means = (mean + mixture.means_ * deviation).reshape(regimes, *paths.shape[1:])
        covs = mixture.covariances_ * np.outer(deviation, deviation)
        return GaussianMixtureProcess(mixture.weights_, means, covs)
