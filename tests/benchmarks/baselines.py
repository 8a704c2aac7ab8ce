"""Other ways to make scenarios. Each returns k points and their probabilities."""

import numpy as np
from ScenarioReducer import Fast_forward
from scipy.stats import qmc
from sklearn.cluster import KMeans

import treequant as tq


class Rows:
    """A law of equally likely rows."""

    def __init__(self, rows):
        self.rows = rows
        leading = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[0][:, 0]
        self.ranked = rows[np.argsort(leading)]

    def draw(self, size, rng):
        return self.rows[rng.integers(len(self.rows), size=size)]

    def even(self, size, rng):
        """Stratify along the first principal component."""
        return self.ranked[((np.arange(size) + rng.random()) / size * len(self.rows)).astype(int)]

    def sample(self, size, rng):
        return self.rows

    def moments(self):
        return self.rows.mean(axis=0), np.cov(self.rows.T, ddof=0)


class Next:
    """The law of a process's next stage."""

    def __init__(self, process, history=None):
        self.process = process
        self.history = np.empty((0, process.n_components)) if history is None else history

    def draw(self, size, rng):
        return self.process.sample_next(self.history[None], size, rng)[0]

    sample = draw

    def even(self, size, rng):
        engine = qmc.MultivariateNormalQMC(np.zeros(self.process.n_components), rng=rng)
        normals = engine.random(2 ** int(np.ceil(np.log2(size))))[:size]
        return self.process.gaussian_form.next_values(self.history[None], normals[None])[0]

    def moments(self):
        form = self.process.gaussian_form
        mean, factor = form.conditional(self.history[None])
        mean, cov = mean[0], factor @ factor.T
        if not form.log:
            return mean, cov
        mean = np.exp(mean + np.diag(cov) / 2)
        return mean, np.outer(mean, mean) * np.expm1(cov)


def monte_carlo(law, k, rng):
    return law.draw(k, rng), np.full(k, 1 / k)


def quasi_monte_carlo(law, k, rng):
    return law.even(k, rng), np.full(k, 1 / k)


def k_means(law, k, rng):
    sample = law.sample(200 * k, rng)
    fitted = KMeans(k, random_state=rng.integers(2**31)).fit(sample)
    return fitted.cluster_centers_, np.bincount(fitted.labels_) / len(sample)


def fast_forward(law, k, rng):
    sample = law.sample(40 * k, rng)
    kept, mass = Fast_forward(sample.T.copy(), np.full(len(sample), 1 / len(sample))).reduce(2, k)
    return kept.T, mass / mass.sum()


def matched_draws(law, k, rng):
    """Draw at random, then give the draws the law's mean and covariance, as far as k allows."""
    mean, cov = law.moments()
    unit, draws = np.sqrt(np.diag(cov)), law.draw(k, rng)
    scores = (draws - draws.mean(axis=0)) / unit / np.sqrt(k)
    left, singular, right = np.linalg.svd(scores, full_matrices=False)
    white = (left * (singular > 1e-9)) @ right * np.sqrt(k)
    eigenvalues, axes = np.linalg.eigh(cov / np.outer(unit, unit))
    return mean + white @ (axes * np.sqrt(eigenvalues.clip(0))) @ axes.T * unit, np.full(k, 1 / k)


BASELINES = {
    "Monte Carlo": monte_carlo,
    "quasi-Monte Carlo": quasi_monte_carlo,
    "k-means": k_means,
    "fast forward": fast_forward,
    "matched draws": matched_draws,
}


def node_by_node(method, law_after, branching, rng):
    """Return the tree that applies a method to the law after each node's path."""
    histories, parent, mass, value = [None], [-1], [1.0], []
    for k in branching:
        first, following = len(parent) - len(histories), []
        for index, history in enumerate(histories):
            points, odds = method(law_after(history), k, rng)
            parent += [first + index] * len(odds)
            mass += list(odds)
            value += list(points)
            past = np.empty((0, points.shape[1])) if history is None else history
            following += [np.vstack([past, point]) for point in points]
        histories = following
    return tq.make_tree(parent, mass, [value[0], *value])
