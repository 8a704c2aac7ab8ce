import numpy as np
import pytest
import xarray as xr

import treequant as tq
from cases import CoinWalk, Hidden, Inflows, arma, leading_indicator, random_walk
from treequant_plugins import GaussianProcess

pytestmark = pytest.mark.filterwarnings("ignore:Component", "ignore:The lattice keeps")


def fit(process, states, **options):
    return tq.NestedDistanceLattice(states, n_samples=20_000, random_state=0, **options).fit(
        process
    )


@pytest.mark.parametrize(
    "process", [arma(10, [1.5, -0.6]), arma(10, [0.9], -0.6)], ids=["AR", "ARMA"]
)
def test_it_keeps_what_the_process_remembers(process):
    ours, hidden = fit(process, 25), fit(Hidden(process), 25)
    plain = tq.MarkovLattice(25, n_samples=20_000, random_state=0).fit(process).lattice_
    assert -ours.score(process) < 0.8 * tq.evaluate(plain, process).upper
    assert hidden.score(process) == pytest.approx(ours.score(process), rel=0.05)
    total = tq.diagnose(ours.lattice_, process).total_variance
    assert total[0] / total[1] == pytest.approx(1, abs=0.15)


def test_states_may_share_a_value_and_differ_in_their_future():
    """Stage 2 is always zero, and stage 3 repeats stage 1."""
    process = GaussianProcess(np.zeros(3), [[1, 0, 1], [0, 0, 0], [1, 0, 1]])
    fitted = fit(process, 4)
    assert fitted.lattice_.n_states.values.tolist() == [4, 4, 4]
    assert -fitted.score(process) == pytest.approx(np.sqrt(2 * 0.117482), rel=0.01)


@pytest.mark.parametrize("order", [1, 2])
def test_a_chain_is_recovered(order):
    lattice = fit(CoinWalk(), (2, 3, 4), order=order).lattice_
    assert lattice.value[2, :, 0].values.tolist() == [-3, -1, 1, 3]
    np.testing.assert_allclose(lattice.transition[2, 1], [0, 0.7, 0.3, 0], atol=0.02)


def test_predict_uses_the_history_and_never_looks_ahead():
    process = arma(6, [1.5, -0.6])
    fitted, paths = fit(process, 30), process.sample(500, 1)
    states = fitted.predict(paths)
    np.testing.assert_array_equal(fitted.predict(paths[:, :1]), states[:, :1])
    np.testing.assert_array_equal(fitted.predict(paths[:, :4, 0]), states[:, :4])
    # The state's expected next value follows the true one, 1.5 x[3] - 0.6 x[2].
    lattice = fitted.lattice_
    expected = (lattice.transition.values[4] @ lattice.value.values[4, :, 0])[states[:, 3]]
    truth = paths[:, 2:4, 0] @ [-0.6, 1.5]
    from_the_value = np.polyval(np.polyfit(paths[:, 3, 0], truth, 1), paths[:, 3, 0])
    assert np.std(expected - truth) < 0.8 * np.std(from_the_value - truth)
    gaps = fitted.transform(paths) - paths
    assert -fitted.score(paths) == pytest.approx(np.sqrt((gaps**2).sum() / 500))


@pytest.mark.filterwarnings("ignore:match_moments")
@pytest.mark.parametrize("mode", [True, "covariance", "marginals"])
def test_matching_keeps_variances_and_persistence(mode):
    process = Inflows.invented(8)
    lattice = fit(process, 25, match_moments=mode).lattice_
    result = tq.diagnose(lattice, process)
    own, source = result.sel(of="result"), result.sel(of="source")
    np.testing.assert_allclose(own["mean"], source["mean"], rtol=0.02)
    np.testing.assert_allclose(own.variance, source.variance, rtol=0.15)
    if mode != "marginals":  # which keeps sums over all stages instead
        lag_1 = own.autocorrelation[1:, 0], source.autocorrelation[1:, 0]
        np.testing.assert_allclose(*lag_1, atol=0.06)
    assert lattice.value.min() > 0
    if mode is not True:
        np.testing.assert_allclose(own.correlation, source.correlation, atol=0.06)
        np.testing.assert_allclose(own.total_variance, source.total_variance, rtol=0.1)


def test_a_gaussian_stage_gets_its_exact_covariance():
    process = leading_indicator(3)
    result = tq.diagnose(fit(process, 12, match_moments="covariance").lattice_, process)
    for name in ("mean", "variance", "correlation"):
        np.testing.assert_allclose(result[name][0], result[name][1], atol=1e-6)


def test_weights_workers_and_compare():
    process, weights = leading_indicator(2), np.array([0.25, 16])
    one, two = (fit(process, 5, component_weights=weights, n_jobs=n) for n in (1, 2))
    xr.testing.assert_equal(one.lattice_, two.lattice_)
    units = np.tile(weights, 2)
    scaled = fit(GaussianProcess(process.mean, process.cov * np.outer(units, units)), 5)
    np.testing.assert_allclose(one.lattice_.value * weights, scaled.lattice_.value)
    both = {
        "lattice": tq.NestedDistanceLattice((3, 9), n_samples=5000),
        "tree": tq.StagewiseKWTree(3),
    }
    result = tq.compare(both, random_walk(2), random_state=0)
    assert result.n_nodes.values.tolist() == [13, 13] and result.upper[0] < result.upper[1]


def test_each_long_step_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    options = {"n_samples": 40_000, "match_moments": True, "verbose": True}
    tq.NestedDistanceLattice(2, **options).fit(arma(30, [0.5]))
    shown = capsys.readouterr().err
    assert all(f"{step}:" in shown for step in ("stages", "matching", "transitions"))
    tq.MarkovLattice(2, n_samples=40_000, verbose=True).fit(arma(30, [0.5]))
    assert "drawing:" in capsys.readouterr().err
