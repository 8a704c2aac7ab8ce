import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.covariance import oas
from sklearn.linear_model import Ridge
from statsmodels.tsa.api import VAR

import treequant as tq
from cases import ELNINO, MACRODATA, geometric_walk, random_gaussian, random_walk, two_regimes
from treequant_plugins import (
    CopulaProcess,
    GaussianMixtureModel,
    GaussianMixtureProcess,
    GaussianModel,
    GaussianProcess,
    KernelModel,
    KernelProcess,
    LognormalModel,
    VARModel,
)
from treequant_plugins.empirical._kernel import _regress

MACRO = pd.read_csv(MACRODATA).set_index(pd.period_range("1959Q1", periods=203, freq="Q"))
YEARS = pd.read_csv(ELNINO, index_col="YEAR")


def rainfall(n_paths):
    rng = np.random.default_rng(0)
    wet = (
        rng.normal(size=(n_paths, 3, 1)).cumsum(axis=1) + 0.3 * rng.normal(size=(n_paths, 3, 2))
        > 0.5
    )
    return wet * rng.exponential(5, wet.shape)


@pytest.mark.parametrize(
    "make",
    [
        lambda: GaussianModel().fit(rainfall(100)).process_,
        lambda: GaussianProcess(np.ones((2, 2)), np.kron([[0, 0], [0, 1]], np.ones((2, 2)))),
        lambda: geometric_walk(3).given([1.2]),
        lambda: two_regimes(),
        lambda: two_regimes().given([0.1]),
        lambda: GaussianMixtureModel(random_state=0).fit(rainfall(100)).process_,
        lambda: KernelModel().fit(rainfall(100)).process_,
        lambda: KernelModel(markov=False).fit(YEARS).process_,
        lambda: VARModel(3, 2, 4, "log-difference").fit(MACRO[["realgdp", "cpi"]]).process_,
    ],
)
def test_built_in_processes_pass_the_check(make):
    assert tq.check_process(make()) is None


def test_gaussian_conditionals_are_the_schur_complement(rng):
    process, history = random_gaussian(rng, 4, 2), rng.normal(size=(2, 2))
    rest, cov = process.given(history), process.cov
    slope = cov[4:, :4] @ np.linalg.inv(cov[:4, :4])
    mean = process.mean[2:].ravel() + slope @ (history - process.mean[:2]).ravel()
    factor = rest.gaussian_form.factor
    np.testing.assert_allclose(rest.gaussian_form.mean.ravel(), mean)
    np.testing.assert_allclose(factor @ factor.T, cov[4:, 4:] - slope @ cov[:4, 4:])
    np.testing.assert_allclose(
        rest.sample_next(np.empty((1, 0, 2)), 10**5, rng)[0].mean(0), mean[:2], atol=0.02
    )


def test_models_match_sample_moments():
    for model, data in ((GaussianModel(), YEARS), (LognormalModel(), np.log(YEARS))):
        process = model.fit(YEARS).process_
        np.testing.assert_allclose(process.mean[:, 0], data.mean())
        np.testing.assert_allclose(process.cov, data.cov())
        assert process.stage_labels[0] == "JAN"


@pytest.mark.parametrize("n_paths", [2, 5])
def test_fewer_paths_than_stages_are_shrunk(n_paths):
    paths = YEARS.values[:n_paths].copy()
    paths[:, 0] = 23.1
    process = GaussianModel().fit(paths).process_
    np.testing.assert_allclose(np.diag(process.cov)[1:], paths.var(axis=0, ddof=1)[1:])
    assert np.linalg.matrix_rank(process.cov) == 11 and not process.cov[0].any()


def test_mixture_weights_follow_bayes_rule():
    process, history = two_regimes(3), np.array([0.2, -0.6])
    laws = zip(process.means, process.covs)
    posterior = process.weights * [
        stats.multivariate_normal(m[:2, 0], c[:2, :2]).pdf(history) for m, c in laws
    ]
    expected = -0.6 + posterior @ [0.5, -1] / posterior.sum()
    assert process.moments_next(history.reshape(1, 2, 1))[0].item() == pytest.approx(expected)


@pytest.mark.parametrize("far", [1e3, -1e8, 1e200])
def test_mixture_weights_stay_finite_in_the_tails(rng, far):
    draws = two_regimes().sample_next(np.full((1, 2, 1), far), 100, rng)
    np.testing.assert_allclose(draws, far, rtol=0.01)


def test_a_known_first_stage_identifies_the_regime():
    process = GaussianMixtureProcess([0.5, 0.5], [[0, 10], [1, 20]], [np.diag([0, 1])] * 2)
    with pytest.warns(UserWarning, match="stage 1 there were fewer"):
        tree = tq.StagewiseKWTree((3, 1), random_state=0).fit(process).tree_
    np.testing.assert_allclose(tree.value[1:, 0], [0, 1, 10, 20])


def test_the_mixture_model_finds_the_regimes():
    process = GaussianMixtureModel(random_state=0).fit(two_regimes().sample(5000, 0)).process_
    ranked = np.argsort(-process.weights)
    np.testing.assert_allclose(process.weights[ranked], [0.7, 0.3], atol=0.02)
    np.testing.assert_allclose(process.means[ranked], two_regimes().means, atol=0.25)


@pytest.mark.parametrize("season", [None, 4])
@pytest.mark.parametrize("transform", ["level", "log", "difference", "log-difference"])
def test_var_matches_statsmodels(transform, season):
    data = MACRO[["unemp", "tbilrate", "realinv"]]
    process = VARModel(5, 2, season, transform).fit(data).process_
    levels = np.log(data.values) if "log" in transform else data.values
    y = np.diff(levels, axis=0) if "difference" in transform else levels
    dummies = np.eye(4)[np.arange(len(y) + 5) % 4, 1:]
    oracle = VAR(y, exog=dummies[:-5] if season else None).fit(2)
    mean, responses = oracle.forecast(y[-2:], 5, dummies[-5:] if season else None), oracle.ma_rep(4)
    if "difference" in transform:
        mean, responses = levels[-1] + mean.cumsum(axis=0), responses.cumsum(axis=0)
    np.testing.assert_allclose(process.coefficients, oracle.coefs, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(process.mean, mean, rtol=1e-7)
    variance = sum(step @ oracle.sigma_u @ step.T for step in responses)
    np.testing.assert_allclose(process.cov[-3:, -3:], variance, rtol=1e-6)
    assert process.gaussian_form.log == ("log" in transform)
    assert process.stage_labels[0] == "2009Q4" and process.component_names[0] == "unemp"


def test_var_reads_windows_as_their_history():
    data = MACRO[["infl", "unemp"]]
    cut = VARModel().fit(tq.Windows(4).fit_transform(data)).process_
    np.testing.assert_allclose(cut.cov, VARModel(4).fit(data).process_.cov)
    tree = tq.NestedDistanceTree(2, model=VARModel(4)).fit(data).tree_
    assert tq.evaluate(tree, cut).exact


def test_var_learns_seasons_from_yearly_paths():
    by_year = VARModel(season=12).fit(YEARS).process_
    whole = VARModel(12, season=12).fit(YEARS.values.ravel()).process_
    np.testing.assert_allclose(by_year.mean, whole.mean, atol=0.05)


@pytest.mark.parametrize("markov", [True, False])
def test_kernel_keeps_zeros_and_their_persistence(markov):
    data = rainfall(2000)
    drawn = KernelModel(markov=markov).fit(data).process_.sample(8000, 0)
    assert drawn.min() == 0
    np.testing.assert_allclose((drawn == 0).mean(axis=0), (data == 0).mean(axis=0), atol=0.03)
    np.testing.assert_allclose(drawn.mean(axis=0), data.mean(axis=0), rtol=0.2)
    stays_dry = [(x[x[:, 1, 0] == 0, 2, 0] == 0).mean() for x in (data, drawn)]
    assert stays_dry[1] == pytest.approx(stays_dry[0], abs=0.04)


def test_kernel_learns_a_bend_and_a_long_memory(rng):
    first = rng.normal(size=3000)
    paths = np.stack(
        [first, rng.normal(size=3000), first**2 - 1 + 0.1 * rng.normal(size=3000)], axis=1
    )
    for markov, expected in ((False, -1), (True, 0)):
        rest = KernelModel(markov=markov).fit(paths).process_.given([0.0, 0.0])
        assert rest.sample(4000, 0).mean() == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GaussianProcess([0, 0], [[1, 0.5], [0.2, 1]]), r"not symmetric: entry \[0, 1\]"),
        (lambda: GaussianProcess([0, 0], [[1, 2], [2, 1]]), "not positive semi-definite"),
        (lambda: GaussianProcess([0, 0], [[0, 1], [1, 1]]), "not positive semi-definite"),
        (lambda: GaussianProcess([0, np.nan], np.eye(2)), "mean holds NaN"),
        (lambda: GaussianProcess([[0, 0]] * 2, np.eye(2)), r"shape \(4, 4\)"),
        (lambda: GaussianMixtureProcess([0.5, 0.6], [[0], [1]], [[[1]]] * 2), "sum to 1"),
        (lambda: geometric_walk(2).given([-1]), "lognormal process is positive"),
        (lambda: random_walk(2).given([0, 1]), "leaves none"),
        (lambda: VARModel(2, lags=3).fit(MACRO[:6]), "too few for lags=3"),
        (lambda: VARModel(2).fit(MACRO[::-1]), "dates must increase"),
        (lambda: VARModel(2, transformation="log").fit(MACRO[["infl"]]), "needs positive values"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_processes_cannot_be_changed():
    process = random_walk(2)
    with pytest.raises(AttributeError, match="cannot be changed"):
        process.n_stages = 3
    with pytest.raises(ValueError, match="read-only"):
        process.mean[0] = 1


@pytest.mark.parametrize("bandwidth", [1, 4])
def test_kernel_keeps_correlation_and_variance(rng, bandwidth):
    paths = rng.multivariate_normal([0, 0], [[1, 1.74], [1.74, 4]], 1000)
    drawn = KernelModel(bandwidth=bandwidth).fit(paths).process_.sample(20_000, 0)[..., 0]
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(paths.T), rtol=0.06)


def test_shrinkage_scales_the_correlations():
    cov = GaussianModel(shrinkage=0.4).fit(YEARS).process_.cov
    np.testing.assert_allclose(cov, 0.6 * YEARS.cov() + 0.4 * np.diag(YEARS.var()))


def test_a_mixture_of_one_regime_has_the_sample_covariance():
    process = GaussianMixtureModel(1, shrinkage=1e-9, random_state=0).fit(3 * YEARS).process_
    np.testing.assert_allclose(process.covs[0], 9 * YEARS.cov(ddof=0), atol=1e-6)


@pytest.mark.parametrize("make", [CopulaProcess, KernelProcess])
def test_two_paths_are_the_fewest(make):
    drawn = make([[1.0, 5], [2, 7]]).sample(200, 0)[..., 0]
    assert (drawn.min(axis=0) >= [0.75, 4.5]).all() and (drawn.max(axis=0) <= [2.25, 7.5]).all()
    for paths in ([[1.0, 5]], [1.0, 5], np.empty((2, 0)), np.ones((2, 1, 1, 1))):
        with pytest.raises(ValueError, match="two or more paths"):
            make(paths)


def test_a_regime_that_fixes_a_value_is_ruled_out_by_any_other():
    process = GaussianMixtureProcess([0.5, 0.5], [[3, 10], [0, -10]], [np.diag([0, 1]), np.eye(2)])
    means = process.moments_next(np.array([[[3.0]], [[3.001]]]))[0]
    np.testing.assert_allclose(means.ravel(), [10, -10], atol=1e-3)


@pytest.mark.parametrize("count", [4, 40])
def test_a_kernel_of_few_paths_keeps_the_sign_of_their_dependence(count):
    first = np.linspace(1, 2, count)
    process = KernelProcess(np.c_[first, first, 3 - first], markov=False)
    correlation = np.corrcoef(process.sample(2000, 0)[..., 0].T)
    assert correlation[0, 1] > 0.6 and correlation[0, 2] < -0.6


@pytest.mark.parametrize(("count", "added"), [(4, 0.05625), (30, 1e-3), (3000, 1e-6)])
def test_the_mixtures_automatic_shrinkage_falls_with_the_paths(rng, count, added):
    paths = rng.normal(size=(count, 3)) * [1, 5, 0.1]
    expected = np.cov(paths.T, ddof=0) + added * np.diag(paths.var(axis=0, ddof=1))
    found = GaussianMixtureModel(1, random_state=0).fit(paths).process_.covs[0]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("count", [8, 9])
def test_automatic_shrinkage_ends_above_twice_as_many_paths_as_values(rng, count):
    paths = rng.normal(size=(count, 4)).cumsum(axis=1)
    share = oas(stats.zscore(paths))[1] if count == 8 else 0
    sample, others = np.corrcoef(paths.T), ~np.eye(4, dtype=bool)
    expected = (1 - share) * sample + share * 0.85 * sample[others].mean()
    found = GaussianModel().fit(paths).process_.cov / np.outer(*[paths.std(axis=0, ddof=1)] * 2)
    np.testing.assert_allclose(found, np.where(others, expected, 1))


def test_the_kernels_correction_is_a_ridge_regression(rng):
    x, y = rng.normal(size=(6, 3)), rng.normal(size=6)
    np.testing.assert_allclose(_regress(x, y)[0], Ridge(0.1 + 9 / 6).fit(x, y).coef_)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (VARModel(lags=-1), "lags must be a whole number of at least 0"),
        (VARModel(lags=True), "lags must be a whole number"),
        (VARModel(season=0), "season must be a whole number of at least 1"),
        (VARModel(lags=50_001), "beyond the limit of 50,000"),
        (VARModel(season=5), "do not hold whole seasons of 5"),
        (VARModel(transformation="root"), "transformation must be one of"),
        (GaussianMixtureModel(0), "at least 1"),
        (GaussianMixtureModel(62), "62 regimes need as many paths"),
        *((KernelModel(bandwidth=x), "positive number") for x in (0, -0.5, np.inf, "wide")),
        *(
            (kind(shrinkage=x), "from 0 to 1")
            for kind in (GaussianModel, GaussianMixtureModel)
            for x in (-0.01, 1.01, "much")
        ),
    ],
)
def test_parameters_just_out_of_range(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(YEARS)


@pytest.mark.parametrize("model", [GaussianModel(1), GaussianMixtureModel(1, 1), GaussianModel(0)])
def test_parameters_at_the_ends_of_their_range(model):
    drawn = model.fit(YEARS).process_.sample(4000, 0)
    np.testing.assert_allclose(drawn.mean(axis=0)[:, 0], YEARS.mean(), atol=0.1)


@pytest.mark.parametrize("width", [1, 3])
def test_the_kernels_widths_follow_scotts_rule(rng, width):
    stage = KernelProcess(rng.normal(size=(500, 2, width)), bandwidth=0.5)._stages[1]
    scott = 0.5 * stats.gaussian_kde(rng.normal(size=(width, 500))).scotts_factor()
    assert stage.width == pytest.approx(scott)
    residual = stage.residual - stage.residual.mean(axis=0)
    np.testing.assert_allclose(
        stage.noise @ stage.noise, scott**2 * residual.T @ residual / 500, atol=1e-4
    )
