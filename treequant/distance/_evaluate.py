"""How far a tree is from a process."""

import xarray as xr

from treequant._support._checks import check_count, check_order
from treequant._support._random import RandomState, Seed
from treequant.distance._scorer import Scorer
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._blocks import blocks_attribute
from treequant.series._weights import ComponentWeights
from treequant.tree._folding import folded
from treequant.tree._lattice import read_levels, refuse_longer


def evaluate(
    tree: xr.Dataset,
    process: Process,
    order: int = 2,
    random_state: RandomState = None,
    *,
    component_weights: ComponentWeights = None,
    n_paths: int | None = None,
    n_samples: int | None = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Compute the nested distance from a process to a tree or lattice, or two bounds on it.

    It is exact for a Gaussian process at order 2, and for one that declares its outcomes.
    Otherwise both bounds are Monte Carlo estimates of valid bounds: widen each by a few of its
    standard errors. Where those stay above 5 % of the distance, it warns.

    Parameters
    ----------
    tree : xarray.Dataset
        A tree or lattice. If it has blocks, the process reveals each block at its start too, and
        the result's attribute ``blocks`` says so.
    process : Process
    order : {1, 2}, default=2
    random_state : int, Generator or RandomState, optional
    component_weights : array_like, dict or "standardize", optional
        Factors that multiply the components. "standardize" divides each by the process's
        standard deviation, pooled over the stages. The rows of a matrix are the combinations
        that count.
    n_paths : int, optional
        Simulated paths; more lower the standard error. By default 16 to 2,048, by the tree's size,
        and up to 8 further batches while the error is above 2 %.
    n_samples : int, optional
        Draws at each step of a path, rounded up to a power of two; more tighten the bounds.
        Neither is used where draws repeat so often that they can be counted.
    n_jobs : int, optional
        Number of workers. None follows `joblib.parallel_config`.

    Returns
    -------
    xarray.Dataset
        ``lower`` and ``upper``, each bound's error as ``lower_standard_error`` and
        ``upper_standard_error``, the larger as ``standard_error``, and ``exact``, true where no
        sampling was needed. With several components the formula's integrals are numerical, and the
        standard error is theirs. For scale, ``mean_path_distance`` is the distance of the mean
        path alone (from 4,096 paths where it has no formula), and ``share`` is ``upper`` over
        that: 1 for no tree at all, 0 for a perfect one. The attribute ``order`` names the order.

    See Also
    --------
    nested_distance : Between two trees.
    diagnose : What a tree keeps of the risk.

    Notes
    -----
    The distance is that of `nested_distance`. The upper bound is the cost of one coupling that
    never looks ahead. The lower bound lets the coupling look ahead, and charges it a penalty of
    mean zero.

    References
    ----------
    G. Pflug and A. Pichler, "A distance for multistage stochastic optimization models", SIAM
    Journal on Optimization 22, 2012.

    D. Brown, J. Smith and P. Sun, "Information relaxations and duality in stochastic dynamic
    programs", Operations Research 58, 2010.

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> tree = tq.NestedDistanceTree(2).fit(walk).tree_
    >>> round(float(tq.evaluate(tree, walk)["upper"]), 2)
    1.04
    """
    law = as_law(process)
    n_paths = None if n_paths is None else check_count(n_paths, "n_paths", 2)
    n_samples = None if n_samples is None else check_count(n_samples, "n_samples")
    levels, labels = read_levels(tree)
    refuse_longer(tree, law)
    order = check_order(order)
    weights = law.weights(component_weights)
    scorer = Scorer.in_blocks(labels.blocks, law, order, weights, Seed.of(random_state), n_jobs)
    tree_levels = folded(law.arrange(levels, labels), labels.blocks)
    score = scorer.score([tree_levels], n_paths, n_samples)[0]
    if n_paths is None:
        score.warn_if_noisy()
    return score.dataset(scorer.order).assign_attrs(blocks_attribute(labels.blocks))
