import numpy as np
import pytest
from scipy import stats

import treequant as tq
from cases import Hidden, figure_2, random_gaussian, random_tree
from treequant.studies._verdict import verdict
from treequant_plugins import GaussianProcess, LognormalProcess


def repeated(tree, copies):
    """Return equally likely paths with the tree's law, for probabilities in 1 / copies."""
    matrix = tq.scenarios(tree)
    return matrix.value.values.repeat(np.rint(matrix.probability.values * copies).astype(int), 0)


def test_an_uneven_tree_against_plain_statistics(rng):
    parent, mass = [-1, 0, 0, 0, 1, 1, 2, 3, 3, 3], [1, 0.2, 0.5, 0.3, 0.5, 0.5, 1, 0.1, 0.2, 0.7]
    tree = tq.make_tree(parent, mass, rng.normal(size=(10, 2)))
    data = rng.normal(size=(9, 2, 2))
    result = tq.diagnose(tree, data)
    for side, paths in (("result", repeated(tree, 100)), ("source", data)):
        own = result.sel(of=side)
        np.testing.assert_allclose(own["mean"], paths.mean(axis=0))
        np.testing.assert_allclose(own["variance"], paths.var(axis=0))
        np.testing.assert_allclose(own["skewness"], stats.skew(paths))
        quantiles = np.quantile(paths, own["level"].values, axis=0, method="inverted_cdf")
        np.testing.assert_allclose(own["quantile"], quantiles.swapaxes(0, 1))
        np.testing.assert_allclose(own["correlation"][1], np.corrcoef(paths[:, 1].T))
        assert own["autocorrelation"][1, 0, 1] == pytest.approx(np.corrcoef(paths[..., 1].T)[0, 1])
        assert own["autocorrelation"][0].isnull().all()
        np.testing.assert_allclose(own["total_variance"], paths.sum(axis=1).var(axis=0))
    paths = repeated(tree, 100)
    outside = (paths < data.min(axis=0)) | (paths > data.max(axis=0))
    assert outside.any()
    np.testing.assert_allclose(result["outside_range"], outside.mean(axis=0))
    np.testing.assert_allclose(result["variance_share"], paths.var(axis=0) / data.var(axis=0))


@pytest.mark.parametrize("kind", [GaussianProcess, LognormalProcess])
def test_closed_forms_agree_with_draws(rng, kind):
    base, tree = random_gaussian(rng, 3, 2), random_tree(rng, 3, 2)
    process = kind(base.mean, base.cov / 20)
    exact, drawn = (tq.diagnose(tree, x).sel(of="source") for x in (process, Hidden(process)))
    for name in ("mean", "variance"):
        errors = (exact[name] - drawn[name]) / drawn[f"{name}_standard_error"]
        assert 0.2 < abs(errors).max() < 4 and not exact[f"{name}_standard_error"].any()
    for name in ("skewness", "correlation", "autocorrelation"):
        np.testing.assert_allclose(exact[name], drawn[name], atol=0.06)
    for name in ("quantile", "total_variance"):
        np.testing.assert_allclose(exact[name], drawn[name], rtol=0.03, atol=0.02)


def test_components_are_matched_by_name(rng):
    tree = random_tree(rng, 2, 3).assign_coords(component=["a", "b", "c"])
    result = tq.diagnose(tree, tree.isel(component=[2, 0, 1]))
    for name in ("mean", "correlation", "quantile"):
        np.testing.assert_allclose(result[name].sel(of="result"), result[name].sel(of="source"))
    with pytest.raises(ValueError, match="2 stages but the source has 3"):
        tq.diagnose(random_tree(rng, 2), figure_2())


@pytest.mark.parametrize("hide", [False, True])
@pytest.mark.parametrize("order", [1, 2])
def test_the_mean_path_sets_the_scale_of_a_distance(order, hide):
    process = GaussianProcess([1, 5], np.diag([1, 4]))
    source, tree = Hidden(process) if hide else process, tq.StagewiseKWTree(2).fit(process).tree_
    result = tq.evaluate(tree, source, order, 0, component_weights=[3], n_paths=16)
    expected = 3 * (3 * np.sqrt(2 / np.pi) if order == 1 else np.sqrt(5))
    assert result.mean_path_distance == pytest.approx(expected, rel=0.04)
    assert result.share == result.upper / result.mean_path_distance


def test_only_a_lognormal_process_has_a_range_to_leave():
    tree = tq.make_tree([-1, 0, 0, 0], [1, 0.2, 0.3, 0.5], [0, -1e6, 0, 1e6])
    assert tq.diagnose(tree, GaussianProcess([0], [[1]])).outside_range == 0
    assert tq.diagnose(tree, LognormalProcess([0], [[1]])).outside_range == 0.2


@pytest.mark.parametrize(("n_paths", "count"), [(2, 2), (400, 400), (None, 2**22 // 100)])
def test_standard_errors_are_those_of_the_paths_drawn(n_paths, count):
    process = Hidden(GaussianProcess(np.zeros((10, 10)), np.eye(100)))
    result = tq.diagnose(tq.make_fan(np.zeros((1, 10, 10))), process, n_paths=n_paths)
    expected = np.sqrt(result.variance.sel(of="source") / count)
    np.testing.assert_allclose(result.mean_standard_error, expected)


def test_the_verdict_is_text_that_names_arguments():
    plain, kept = (
        tq.diagnose(tq.StagewiseKWTree(2, match_moments=mode).fit(figure_2()).tree_, figure_2())
        for mode in (False, "marginals")
    )
    assert "64% at least" in plain.verdict and plain.verdict.endswith("match_moments='marginals'.")
    assert "100% at least" in kept.verdict and "misstates" not in kept.verdict


def test_the_verdict_names_the_pair_that_differs_most_with_both_correlations(rng):
    data = rng.normal(size=(40, 2, 3))
    data[:, 1, 2] -= 2 * data[:, 1, 0]
    scenarios = data.copy()
    scenarios[:, 1, 2] = data[:, 1, 0]
    wanted = np.corrcoef(data[:, 1, 0], data[:, 1, 2])[0, 1]
    lines = verdict(tq.diagnose(tq.make_fan(scenarios), data), "data").lines
    assert f"0 and 2 at stage 2 correlate at 1.00, and at {wanted:.2f} in the data." in lines[2]
    assert "Correlations are kept." in verdict(tq.diagnose(tq.make_fan(data), data)).lines
