"""The one description of each parameter and attribute that several estimators have."""

from treequant._support._checks import check_choice
from treequant._support._docstrings import Documented, filled_in

_TEXTS = {
    "branching": """
branching : int, sequence of int or Topology, default=2
    Children of each node: one number, one a stage, or any uneven shape. ``[8, 3, ...]`` means
    ones for the remaining stages. Where fewer distinct values can follow a node, it gets fewer
    children, with a warning.""",
    "order": """
order : {1, 2}, default=2
    Order of the distance, in fitting and in `score`.""",
    "match_moments": """
match_moments : bool, "covariance" or "marginals", default=False
    Move the values, within their possible range, so that the tree keeps the risk that averaging
    loses. True keeps each node's conditional mean and variances. "covariance" keeps the
    correlations too, over the whole stage where a node has too few children. "marginals" also
    gives each component its own skew, tails, bounds and zeros. All keep each stage's mean. The
    distance grows, and decisions usually improve.""",
    "n_samples": """
n_samples : int, optional
    Draws at each node whose children no formula gives. By default 4,096: more at stages with
    few nodes or many branches, a quarter for a single child, and a few hundred for wide blocks.""",
    "log_space": """
log_space : bool, default=False
    For a lognormal process, build the tree of its logarithm and exponentiate, as the paper does.
    This gives a worse tree.""",
    "blocks": """
blocks : int or sequence of int, optional
    Stages that are revealed together: a length, of which the last block may fall short, or each
    block's. The tree branches only where a block starts, and `branching` has one entry a block.
    A single block makes a two-stage problem.""",
    "extremes": """
extremes : dict or callable, optional
    With ``model="empirical"``, paths to keep unchanged, each as one of the root's branches and at
    its own probability. A dict gives components their kinds: "max" and "min" of a single stage,
    "max_mean" and "min_mean" over the path, or a list of those. A function gets the paths, as a
    DataArray (path, stage, component), and returns positions.""",
    "node_values": """
node_values : {"mean", "observed"}, default="mean"
    With "observed", each node holds values that the source really gave, for a model that cannot
    take averages, as of counts or of clients who are present or not. Matching then moves only the
    probabilities.""",
    "states": """
states : int or sequence of int, default=10
    States at every stage, or at each. A stage with fewer distinct values gets fewer.""",
    "cycle": """
cycle : int, optional
    Give one round of this many stages that repeats, with a ``wrap`` from the last to the first. The
    process must run for three rounds or more, and settle.""",
    "common": """
model : str or Model, default="gaussian"
    What learns a process when `fit` gets data: a plugin's name, or a model, which is cloned.
    With "empirical", a tree is built from the paths themselves.
component_weights : array_like, dict or "standardize", optional
    Factors that multiply the components in every distance. "standardize" divides each by its
    standard deviation, pooled over the stages. The rows of a matrix are the combinations that
    count: "sum" is short for a row of ones. A DataFrame names the components in its columns.
random_state : int, Generator or RandomState, optional
    Seeds every draw. The same integer gives the same result.
n_jobs : int, optional
    Number of workers, which never changes the result. None follows `joblib.parallel_config`.
verbose : bool, default=False
    Show progress bars.""",
    "tree_attributes": """
tree_ : xarray.Dataset
    The nodes, with their parents, probabilities and values.
topology_ : Topology
    The shape of the tree.""",
    "common_attributes": """
process_ : Process or None
    The process that was fitted to; None after reducing a tree or given paths.
model_ : Model or None
    The fitted model, if `fit` got data.
component_weights_ : ndarray of shape (components,) or (components, components)
    The factors that `component_weights` stands for, or a square matrix that measures alike.""",
}


def documented(cls: Documented) -> Documented:
    """Replace each line like ``{order}`` in the class's docstring by the shared text."""
    return filled_in(cls, _TEXTS)


def keeps_observed(node_values: object) -> bool:
    """Read a user's `node_values`."""
    return check_choice(node_values, "node_values", ("mean", "observed")) == "observed"
