import json

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import treequant as tq
from cases import CoinWalk, leading_indicator, random_walk

pytestmark = pytest.mark.filterwarnings("ignore:The lattice keeps")


@pytest.fixture(scope="module")
def walk():
    return tq.MarkovLattice((3, 4, 5), random_state=0).fit(random_walk(3))


def test_the_reference_lattice(walk):
    total = 0.0
    for t, values in enumerate(tq.to_sddp(walk.lattice_)["states"], start=1):
        grid = np.linspace(-15, 15, 30_001)
        gaps = ((grid[:, None] - np.ravel(values)) ** 2).min(axis=1)
        total += integrate.trapezoid(gaps * stats.norm.pdf(grid, 0, np.sqrt(t)), grid)
    assert 0.81545 - 1e-5 <= np.sqrt(total) <= 0.817
    error = walk.marginal_error(random_walk(3))
    assert abs(error.marginal_error - np.sqrt(total)) < 4 * error.standard_error


def test_transitions_match_the_bivariate_normal(walk):
    data = walk.lattice_
    cuts = [np.convolve(data.value[t, : t + 3, 0], [0.5, 0.5], "valid") for t in (0, 1)]
    law = stats.multivariate_normal([0, 0], [[1, 1], [1, 2]])
    below = np.array([[law.cdf([x, y]) for y in (-9, *cuts[1], 9)] for x in (-9, *cuts[0], 9)])
    joint = np.diff(np.diff(below, axis=0), axis=1)
    np.testing.assert_allclose(
        data.transition[1, :3, :4], joint / joint.sum(axis=1)[:, None], atol=0.012
    )


def test_no_state_is_repeated_or_unreachable():
    data = tq.MarkovLattice(6, n_samples=5000, random_state=0).fit(CoinWalk()).lattice_
    assert data.n_states.values.tolist() == [2, 3, 4]
    assert data.value[2, :, 0].values.tolist() == [-3, -1, 1, 3]
    np.testing.assert_allclose(data.probability[2], stats.binom.pmf(range(4), 3, 0.3), atol=0.02)


def test_several_components_are_quantized_together():
    process = leading_indicator(3).with_labels(["a", "b"])
    one, two = (
        tq.MarkovLattice(7, n_samples=5000, random_state=0, n_jobs=n).fit(process) for n in (1, 2)
    )
    xr.testing.assert_equal(one.lattice_, two.lattice_)
    paths = process.sample(30, 1)
    gaps = np.linalg.norm(paths[:, :, None] - one.lattice_.value.values, axis=3)
    np.testing.assert_array_equal(one.predict(paths), gaps.argmin(axis=2))
    assert one.score(paths) == pytest.approx(-np.sqrt((gaps.min(axis=2) ** 2).sum(axis=1).mean()))


def test_saving_and_the_form_for_sddp(walk, tmp_path):
    tq.save(walk.lattice_, tmp_path / "lattice.nc")
    xr.testing.assert_identical(tq.load(tmp_path / "lattice.nc"), walk.lattice_)
    tq.to_sddp(walk.lattice_, tmp_path / "graph.json")
    matrices = json.loads((tmp_path / "graph.json").read_text())["transition_matrices"]
    assert [np.shape(matrix) for matrix in matrices] == [(1, 3), (3, 4), (4, 5)]
    assert all(np.allclose(np.sum(matrix, axis=1), 1) for matrix in matrices)


def test_bad_input(walk):
    with pytest.raises(ValueError, match="2 entries but there are 3"):
        tq.MarkovLattice((2, 2)).fit(random_walk(3))
    with pytest.raises(ValueError, match="not a scenario tree"):
        tq.path_error(walk.lattice_, random_walk(3))


@pytest.mark.parametrize("source", [random_walk(2), random_walk(2).sample])
def test_a_process_or_simulator_is_placed_like_its_paths(source):
    fitted = tq.MarkovLattice(3, n_samples=200, random_state=0).fit(random_walk(2))
    values = fitted.lattice_["value"].values[np.arange(2), fitted.predict(source), 0]
    np.testing.assert_array_equal(values.ravel(), np.ravel(fitted.transform(source)))
