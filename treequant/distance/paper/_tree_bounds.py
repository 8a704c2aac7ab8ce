"""The paper's bounds on the nested distance between two trees."""

from functools import cache

import numpy as np
import xarray as xr

from treequant._support._checks import check_order
from treequant.distance.exact._trees import comparable, tree_cost, wasserstein_cost
from treequant.series._weights import ComponentWeights
from treequant.tree._levels import revealed


def wasserstein_distance(
    a: xr.Dataset, b: xr.Dataset, order: int = 2, *, component_weights: ComponentWeights = None
) -> float:
    """Compute the Wasserstein distance between two trees' scenarios, ignoring information.

    It is a lower bound on the nested distance. Its memory is the product of the leaf counts.

    Parameters
    ----------
    a, b : xarray.Dataset
    order : {1, 2}, default=2
    component_weights : array_like, dict or "standardize", optional
        As in `nested_distance`.

    Returns
    -------
    float

    See Also
    --------
    nested_distance : Allows only couplings that never look ahead.

    Notes
    -----
    It is the least ``E[sum_t |u_t - v_t| ** order] ** (1 / order)`` over all couplings of the
    scenarios.

    References
    ----------
    H. Heitsch and W. Römisch, "Scenario reduction algorithms in stochastic programming",
    Computational Optimization and Applications 24, 2003.
    """
    order = check_order(order)
    left, right = comparable(a, b, component_weights)
    return wasserstein_cost(left, right, order) ** (1 / order)


def lower_bounds(
    a: xr.Dataset,
    b: xr.Dataset,
    order: int = 2,
    *,
    component_weights: ComponentWeights = None,
    n_jobs: int | None = None,
) -> xr.DataArray:
    """Compute the chain of lower bounds in the paper's Lemma 1.

    Parameters
    ----------
    a, b : xarray.Dataset
    order : {1, 2}, default=2
    component_weights : array_like, dict or "standardize", optional
        As in `nested_distance`.
    n_jobs : int, optional

    Returns
    -------
    xarray.DataArray
        Over ``stage``, the nested distance when both trees are `clairvoyant` from that stage.
        It rises from the Wasserstein distance at stage 1 to the nested distance at stage T.

    See Also
    --------
    upper_bounds : From above.
    clairvoyant : Makes such a tree.

    Notes
    -----
    Each is the nested distance between the two trees once both are made clairvoyant from some stage
    on.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """
    order = check_order(order)
    left, right = comparable(a, b, component_weights)
    stages = range(1, len(left) + 1)
    costs = [tree_cost(revealed(left, t), revealed(right, t), order, n_jobs) for t in stages]
    bounds = np.array(costs) ** (1 / order)
    return xr.DataArray(bounds, {"stage": stages}, ["stage"], "lower_bound", {"order": order})


def upper_bounds(
    a: xr.Dataset,
    b: xr.Dataset,
    order: int = 2,
    *,
    component_weights: ComponentWeights = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Compute the paper's upper bounds on the nested distance between two trees.

    Each cuts the horizon into pieces, and adds up the largest distance between any two subtrees
    over each piece. The paper states them for order 1; for order 2 the squares add.

    Parameters
    ----------
    a, b : xarray.Dataset
    order : {1, 2}, default=2
    component_weights : array_like, dict or "standardize", optional
        As in `nested_distance`.
    n_jobs : int, optional

    Returns
    -------
    xarray.Dataset
        ``stagewise`` is (6), with its ``stagewise_term`` at each ``stage``. ``split`` is (9), with
        the second piece starting at each ``stage``. ``two_stage`` is (10) or, for an odd number
        of stages, (11). ``clairvoyant`` is (12), with its ``clairvoyant_term``.

    See Also
    --------
    lower_bounds : From below.
    nested_distance : The exact figure.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """
    order = check_order(order)
    left, right = comparable(a, b, component_weights)
    height = len(left)

    @cache
    def piece(start: int, stop: int) -> float:
        return tree_cost(left[start:stop], right[start:stop], order, n_jobs) if start < stop else 0

    single = np.array([piece(t, t + 1) for t in range(height)])
    split = np.array([piece(0, t) + piece(t, height) for t in range(height)])
    joint = np.array([wasserstein_cost(left[t:], right[t:], order, n_jobs) for t in range(height)])
    costs = xr.Dataset(
        {
            "stagewise": single.sum(),
            "stagewise_term": ("stage", single),
            "split": ("stage", split),
            "two_stage": sum(piece(t, t + 2) for t in range(0, height, 2)),
            "clairvoyant": joint.sum(),
            "clairvoyant_term": ("stage", joint),
        },
        coords={"stage": np.arange(1, height + 1)},
    )
    return (costs ** (1 / order)).assign_attrs(order=order)
