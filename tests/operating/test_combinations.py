"""A matrix of weights, against the same job on data that were multiplied by it."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import treequant as tq
from cases import MACRODATA, Hidden, Inflows, random_topology, walk_tree
from treequant.cli import main
from treequant_plugins import GaussianProcess

pytestmark = pytest.mark.filterwarnings(
    "ignore:At stage", "ignore:Component", "ignore:The lattice keeps", "ignore:match_moments="
)

MATRICES = {
    "a row": [[1, -2, 0.5]],
    "two rows": [[0, 1, 3], [0, 2, -1]],
    "square": [[1, 2, 0], [0, 1, -1], [3, 0, 1]],
    "tall": [[1, 2, 0], [0, 1, -1], [3, 0, 1], [1, 1, 1]],
}


def gaussian(rng, rows=None):
    factor = np.tril(rng.normal(size=(9, 9))) + 2 * np.eye(9)
    mean = rng.normal(size=(3, 3))
    mapped = np.kron(np.eye(3), rows) @ factor
    return GaussianProcess(mean, factor @ factor.T), GaussianProcess(
        mean @ np.transpose(rows), mapped @ mapped.T
    )


def mapped(tree, rows):
    value = np.nan_to_num(tree.value.values) @ np.transpose(rows)
    return tq.make_tree(tree.parent, tree.conditional_probability, value)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("rows", MATRICES.values(), ids=MATRICES)
def test_distances_are_those_of_the_combinations(rng, rows, order):
    a, b = (walk_tree(rng, random_topology(rng, 3), 3) for _ in "ab")
    for distance in (tq.nested_distance, tq.wasserstein_distance):
        expected = distance(mapped(a, rows), mapped(b, rows), order)
        assert distance(a, b, order, component_weights=rows) == pytest.approx(expected, rel=1e-6)
    paths = rng.normal(size=(30, 3, 3))
    own = tq.tracking_error(a, paths, order, component_weights=rows)
    expected = tq.tracking_error(mapped(a, rows), paths @ np.transpose(rows), order)
    assert float(own.tracking_error) == pytest.approx(float(expected.tracking_error), rel=1e-6)


def test_the_formula_and_the_bracket_take_a_square_matrix(rng):
    rows = MATRICES["square"]
    process, image = gaussian(rng, rows)
    tree = tq.NestedDistanceTree(3, component_weights=rows).fit(process).tree_
    expected = tq.evaluate(mapped(tree, rows), image)
    own = tq.evaluate(tree, process, component_weights=rows)
    for name in ("upper", "mean_path_distance"):
        assert float(own[name]) == pytest.approx(float(expected[name]), rel=1e-4)
    bracket = tq.evaluate(tree, Hidden(process), 2, 0, component_weights=rows, n_paths=256)
    for name in ("lower", "upper"):
        assert float(bracket[name]) == pytest.approx(float(expected.upper), rel=0.03)
    bounds = [
        tq.lipschitz_bound(*pair, component_weights=w)
        for pair, w in (((tree, process), rows), ((mapped(tree, rows), image), None))
    ]
    assert float(bounds[0].bound) == pytest.approx(float(bounds[1].bound), rel=1e-3)


SEEDED = {"random_state": 0, "n_samples": 1024}


@pytest.mark.parametrize(
    "estimator",
    [
        tq.NestedDistanceTree(5, **SEEDED),
        tq.NestedDistanceTree(25, blocks=2, order=1, **SEEDED),
        tq.NestedDistanceTree(max_leaves=25, match_moments=True, **SEEDED),
        tq.NestedDistanceTree(5, model="empirical", random_state=0),
        tq.StagewiseKWTree(5, match_moments="marginals", **SEEDED),
        tq.StagewiseKWTree(5, order=1, match_moments="covariance", **SEEDED),
        tq.ForwardBackwardTree(5, **SEEDED),
        tq.MarkovLattice(5, order=1, **SEEDED),
        tq.NestedDistanceLattice(8, match_moments="marginals", **SEEDED),
    ],
)
def test_every_estimator_follows_the_combination_that_counts(estimator):
    process = Inflows.invented(2)
    paths = process.sample(1000, 0)
    source = paths if estimator.model == "empirical" else process
    row = np.array([0, 1, -1])
    errors = []
    for weights in (None, [row]):
        followed = estimator.set_params(component_weights=weights).fit(source).transform(paths)
        errors.append(((followed - paths) @ row).std() / (paths @ row).std())
    assert errors[1] < min(0.45, 0.6 * errors[0])
    assert followed.min() > 0
    np.testing.assert_allclose(followed.mean(axis=0), paths.mean(axis=0), rtol=0.15)


@pytest.mark.parametrize("mode", [True, "covariance", "marginals"])
@pytest.mark.parametrize("weights", [[1, 0.001, 0.001, 0.001], [[1, 0, 0, 0]]])
def test_matching_does_not_blur_the_component_that_counts(mode, weights):
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    process = GaussianProcess(np.zeros((3, 4)), np.kron(0.8**lags, np.eye(4)))
    paths = process.sample(2000, 0)
    options = {"match_moments": mode, "component_weights": weights, "random_state": 0}
    lattice = tq.NestedDistanceLattice(10, n_samples=8000, **options)
    for estimator in (lattice, tq.NestedDistanceTree(10, **options)):
        # The best ten points for a standard normal leave 0.151.
        assert (estimator.fit(process).transform(paths) - paths)[..., 0].std() < 0.165


def test_names_shorthands_and_bad_matrices(rng):
    a, b = (
        walk_tree(rng, random_topology(rng, 2), 3).assign_coords(component=["x", "y", "z"])
        for _ in "ab"
    )

    def distance(weights):
        return tq.nested_distance(a, b, component_weights=weights)

    assert distance(pd.DataFrame({"z": [2], "x": [-1]})) == distance([[-1, 0, 2]])
    assert distance("sum") == distance([[1, 1, 1]])
    for bad in ([[1, 1]], [[0, 0, 0]]):
        with pytest.raises(ValueError, match="a row for each combination"):
            distance(bad)


def test_one_row_on_the_command_line():
    words = [
        "fit",
        str(MACRODATA),
        *["--columns", "infl,unemp", "--horizon", "2", "--branching", "4"],
    ]
    outputs = [
        CliRunner().invoke(main, [*words, "--weights", weights]).output.partition("To fix")[0]
        for weights in ("sum", "sum:1,1", "sum:unemp=1,infl=1", "1,1")
    ]
    assert "Nested distance" in outputs[0] and outputs[0] == outputs[1] == outputs[2] != outputs[3]


@pytest.mark.parametrize("kind", [tq.NestedDistanceTree, tq.ForwardBackwardTree])
def test_a_component_that_is_zero_at_some_stage_stays_zero(rng, kind):
    paths = rng.lognormal(size=(200, 2, 2)) * [[1, 7], [0, 3]]
    large = tq.NestedDistanceTree(5, model="empirical", random_state=0).fit(paths)
    tree = kind(2, component_weights="sum", random_state=0).fit(large.tree_).tree_
    assert not tq.scenarios(tree).value[:, 1, 0].any()
