"""Letting real observations stand for cells, and sharing paths out among scenarios."""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from treequant._support._checks import Array
from treequant.numerics._costs import power
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.transport._discrete import transport

# How much a member's distance from its own cell's mean counts, beside the error of the whole mean.
_CENTRAL = 0.1
_RIDGE = 0.01
# Each cell keeps this share of its own mass, so that no branch becomes impossible.
_KEPT = 0.1
# With more values than this, the products of all pairs are too many to match.
_MOST_PAIRED = 30
_DECILES = np.arange(1, 10) / 10


def cancelling_members(
    points: Array, cells: Array, mass: Array, rng: np.random.Generator, central: float = _CENTRAL
) -> Array:
    """Choose, twice over, each cell's member that best cancels the other cells' error.

    The most central members would not do: of a client who is present three times in ten, each of
    them says absent.
    """
    centre, shares = centres(points, cells, mass, 2)
    errors = np.zeros_like(centre)
    chosen = np.empty(len(shares), dtype=np.int64)
    for cell in np.concatenate([rng.permutation(len(shares)) for _ in range(2)]):
        members = np.flatnonzero(cells == cell)
        member_errors = shares[cell] * (points[members] - centre[cell])
        loss = power(errors.sum(axis=0) - errors[cell] + member_errors, 2) + central * power(
            member_errors, 2
        )
        chosen[cell], errors[cell] = members[loss.argmin()], member_errors[loss.argmin()]
    return chosen


def calibrated(features: Array, mass: Array, ridge: float) -> Array:
    """Return probabilities near `mass` under which the features have mean zero."""
    # In units of the roots of the masses, the ridge is the same for all and the system well scaled.
    root = np.sqrt(mass)
    sum_to_one = 30.0
    rows = np.vstack([features.T * root, sum_to_one * root, np.sqrt(ridge) * np.eye(len(mass))])
    wanted = np.concatenate([np.zeros(features.shape[1]), [sum_to_one], np.sqrt(ridge) * root])
    probability = root * nnls(rows, wanted, maxiter=100 * len(mass))[0]
    return probability / probability.sum()


def matched_shares(
    points: Array, mass: Array, chosen: Array, shares: Array, moments: bool | str
) -> Array:
    """Return probabilities for the chosen points that keep what `match_moments` names."""
    gaps = points - mass @ points
    deviation = np.sqrt(mass @ gaps**2)
    if not (varies := deviation > 1e-12 * np.abs(points).max(axis=0)).any():
        return shares
    scores = gaps[:, varies] / deviation[varies]
    chosen_scores, width = scores[chosen], scores.shape[1]
    features = [chosen_scores, (chosen_scores**2 - 1) / 2]
    if moments == "covariance" and width <= _MOST_PAIRED:
        products = chosen_scores[:, :, None] * chosen_scores[:, None] - (mass * scores.T) @ scores
        features.append(products.reshape(len(chosen_scores), -1) / np.sqrt(width))
    if moments == "marginals":
        # The mean excess over a level is what a shortage costs.
        for level in np.quantile(scores, _DECILES, 0, weights=mass, method="inverted_cdf"):
            features.append((chosen_scores - level).clip(0) - mass @ (scores - level).clip(0))
    moved = calibrated(np.hstack(features) / np.sqrt(width), shares, _RIDGE)
    return _KEPT * shares + (1 - _KEPT) * moved


def shared_out(points: Array, mass: Array, scenarios: Array, probability: Array) -> Array:
    """Give each point a scenario, as near as can be while each scenario gets its probability."""
    cost = cdist(points, scenarios, "sqeuclidean")
    found = cost.argmin(axis=1)
    live = mass > 0
    supply = mass[live] / mass.sum()
    if not np.ptp(supply):  # with whole numbers of paths, the plan splits none
        probability = _whole_counts(probability, live.sum()) / live.sum()
    found[live] = transport(cost[live], supply, probability)[1].argmax(axis=1)
    return found


def _whole_counts(probability: Array, total: int) -> Array:
    """Round by the largest remainders. A scenario that would get no path comes first."""
    counts, remainder = np.divmod(probability * total + 1e-9, 1)
    first = np.argsort(-remainder - (counts == 0) * (probability > 0), kind="stable")
    counts[first[: total - int(counts.sum())]] += 1
    return counts
