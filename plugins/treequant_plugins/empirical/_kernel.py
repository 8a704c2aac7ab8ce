"""The conditional kernel density and its model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from treequant import Model
from treequant.plugin_kit import (
    NormalScores,
    documented,
)
from treequant_plugins._shared import Array, Inverted, as_path_array, choose, standardize
from treequant_plugins.margins._margin import (
    Margin,
    sample_margins,
    scores_of,
    without_dust,
)
from treequant_plugins.margins._support import Support

# Kernel weights held at once.
_BLOCK = 2**18
# Paths to choose from at each stage. More hardly sharpen a kernel, and each costs every draw.
_CANDIDATES = 2048


@dataclass(frozen=True)
class _Stage:
    """One stage's observations, sorted by its first component."""

    origin: Array  # of the predictors
    unit: Array
    predictors: Array  # (paths, width), standardized
    width: float  # the kernel's, in the predictors
    slope: Array  # (width, components)
    residual: Array  # (paths, components), in normal scores
    noise: Array  # (components, components)
    value: Array  # (paths, components)
    held: Array  # (paths, components): values that are copied, not smoothed
    margins: list[Margin]  # of the others


class KernelProcess(Inverted):
    """A conditional kernel density built on observed paths.

    To draw a value it picks an observed path, more likely the nearer its past is to the history,
    takes that path's next value, corrects it linearly for the difference in pasts, and adds
    kernel noise. All that is done on normal scores, so each value keeps its distribution and
    stays near the data's range. Zeros, and repeated least or greatest values, stay exact. No stage
    passes a value that the data keep coming back to, such as a price cap.

    Parameters
    ----------
    paths : array_like of shape (paths, stages) or (paths, stages, components)
    markov : bool, default=True
        Whether the past is the last stage only, or the full history.
    bandwidth : float, default=1.0
        A factor on Scott's rule.

    See Also
    --------
    KernelModel : Learns one.

    Notes
    -----
    On normal scores, the next value is ``b' h + r_i + noise``. Here h is the history, b a
    regression's slopes, and r_i the residual of path i, which is drawn with the weight
    ``exp(-|h - h_i| ** 2 / (2 width ** 2))``.

    References
    ----------
    G. Pflug and A. Pichler, "From empirical observations to tree models for stochastic
    optimization: convergence properties", SIAM Journal on Optimization 26, 2016, for trees from
    kernel estimates.
    """

    _markov: bool
    _inferred: str
    _scores: NormalScores  # stage by stage
    _stages: list[_Stage]

    def __init__(self, paths: ArrayLike, markov: bool = True, bandwidth: float = 1.0) -> None:
        data = without_dust(as_path_array(paths))
        if isinstance(bandwidth, str) or not 0 < bandwidth < np.inf:
            raise ValueError(f"bandwidth must be a positive number, not {bandwidth!r}.")
        support = Support.of(data, None)
        low, high = (np.broadcast_to(side, data.shape[1:]) for side in support[:2])
        self._set(_inferred=support.inferred)
        self._set(n_stages=data.shape[1], n_components=data.shape[2], _markov=bool(markov))
        self._set(_scores=scores_of(sample_margins(data, low, high)))
        stages = range(self.n_stages)
        self._set(_stages=[self._learn(data, t, bandwidth, low[t], high[t]) for t in stages])

    def _predictors(self, history: Array) -> Array:
        first = max(history.shape[1] - 1, 0) if self._markov else 0
        rows = history[:, first:].reshape(len(history), -1).T
        return self._scores(rows, first * self.n_components).T

    def _learn(self, data: Array, stage: int, bandwidth: float, low: Array, high: Array) -> _Stage:
        held = _held(data[:, stage])
        smoothed = [
            x if is_marked.all() else x[~is_marked]
            for x, is_marked in zip(data[:, stage].T, held.T)
        ]
        margins = list(map(Margin.of_sample, smoothed, low, high))
        rows = _candidates(data[:, stage, 0])
        value, held = data[rows, stage], held[rows]
        predictors, origin, deviation = standardize(self._predictors(data[rows, :stage]))
        slope = np.zeros((predictors.shape[1], self.n_components))
        residual, level = np.zeros(value.shape), np.zeros(self.n_components)
        for d in np.flatnonzero(~held.all(axis=0)):
            is_marked = ~held[:, d]
            slope[:, d], residual[is_marked, d] = _regress(
                predictors[is_marked], _normal_scores(value[is_marked, d])
            )
            level[d] = -predictors[is_marked].mean(axis=0) @ slope[:, d]
        present = np.maximum((~held).sum(axis=0), 1)
        covariance = residual.T @ residual / np.sqrt(np.outer(present, present))
        eigenvalues, axes = np.linalg.eigh(covariance)
        smooth = bandwidth * len(rows) ** (-1 / (self.n_components + 4))
        # Shrinking data and noise together keeps the variance that smoothing would inflate.
        keep = 1 / np.sqrt(1 + smooth**2)
        return _Stage(
            origin=origin,
            unit=np.where(deviation > 0, deviation, np.inf),
            predictors=predictors,
            width=bandwidth * len(rows) ** (-1 / (np.count_nonzero(deviation) + 4)),
            slope=slope,
            residual=level + keep * residual,
            noise=keep * smooth * (axes * np.sqrt(eigenvalues.clip(0))) @ axes.T,
            value=value,
            held=held,
            margins=margins,
        )

    def transform_next(self, history: Array, uniforms: Array) -> Array:
        """Let the first uniform choose the path; see `treequant.Process.transform_next`."""
        stage = self._stages[history.shape[1]]
        query = (self._predictors(history) - stage.origin) / stage.unit
        chosen = np.empty(uniforms.shape[:2], dtype=int)
        uniforms = uniforms.copy()
        lengths = (stage.predictors**2).sum(axis=1) / 2
        size = max(1, _BLOCK // len(stage.held))
        for start in range(0, len(query), size):
            part = slice(start, start + size)
            closeness = (np.dot(query[part], stage.predictors.T) - lengths) / stage.width**2
            closeness -= closeness.max(axis=1, keepdims=True)
            weights = np.exp(closeness.clip(-60, out=closeness), out=closeness)
            chosen[part], uniforms[part, :, 0] = choose(weights, uniforms[part, :, 0])
        normals = stage.residual[chosen] + (query @ stage.slope)[:, None]
        normals += ndtri(uniforms) @ stage.noise
        values = np.stack([x.values(normals[..., d]) for d, x in enumerate(stage.margins)], axis=2)
        return np.where(stage.held[chosen], stage.value[chosen], values)


def _held(values: Array) -> Array:
    """Mark zeros, and each component's least and greatest value, where they repeat."""
    held = np.zeros(values.shape, dtype=bool)
    for atom in (0.0, values.min(axis=0), values.max(axis=0)):
        held |= (values == atom) & ((values == atom).sum(axis=0) > 1)
    return held


def _candidates(first: Array) -> Array:
    """Return all paths, or an even sample of them, in the order of the first component."""
    count = min(len(first), _CANDIDATES)
    return np.argsort(first, kind="stable")[
        ((np.arange(count) + 0.5) * len(first) / count).astype(int)
    ]


def _normal_scores(values: Array) -> Array:
    """Rank values, parting ties at random so that the scores are normal."""
    order = np.lexsort((np.random.default_rng(0).random(len(values)), values))
    return ndtri((np.argsort(order) + 0.5) / len(values))


def _regress(x: Array, y: Array) -> tuple[Array, Array]:
    """Return slopes and residuals, with a light ridge for few paths and repeated predictors."""
    x = x - x.mean(axis=0)
    ridge = 0.1 + x.shape[1] ** 2 / len(x)
    slope = np.linalg.solve(x.T @ x + ridge * np.eye(x.shape[1]), x.T @ y)
    return slope, y - x @ slope


@documented
class KernelModel(Model):
    """Learn a `KernelProcess` from paths. Registered as ``"kernel"``.

    Parameters
    ----------
    markov : bool, default=True
        Whether to condition on the last stage only, or on the full history.
    bandwidth : float, default=1.0
        A factor on Scott's rule.
    {horizon}
    {season}

    Attributes
    ----------
    reason_ : str
        Which bounds were inferred from the data, if any.

    See Also
    --------
    KernelProcess : What it learns, with its equation.

    References
    ----------
    D. Scott, Multivariate Density Estimation, Wiley, 1992, for the rule that sets the bandwidth.

    Examples
    --------
    >>> import numpy as np
    >>> paths = np.random.default_rng(0).lognormal(size=(100, 3))
    >>> KernelModel().fit(paths).process_.sample(5, random_state=0).shape
    (5, 3, 1)
    """

    learns_windows = True
    process_class = KernelProcess

    def __init__(
        self,
        markov: bool = True,
        bandwidth: float = 1.0,
        *,
        horizon: int | None = None,
        season: int | str | None = None,
    ) -> None:
        self.markov = markov
        self.bandwidth = bandwidth
        self.horizon = horizon
        self.season = season

    def learn(self, paths: Array) -> KernelProcess:
        """Build the density on the paths; see `treequant.Model.learn`."""
        process = KernelProcess(paths, self.markov, self.bandwidth)
        self.reason_ = process._inferred
        return process
