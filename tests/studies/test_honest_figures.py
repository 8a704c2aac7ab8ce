"""Figures that once promised more than they knew."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import sklearn
from click.testing import CliRunner
from scipy import stats
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, cross_validate

import treequant as tq
import treequant_plugins as plugins
from cases import ELNINO, MACRODATA
from problems import Newsvendor
from real_data import days, monthly_returns, weather
from treequant._support._warnings import warnings_held
from treequant.cli import main
from treequant.problem._risk import Risk
from treequant.process._adequacy import _of_paths, warn_if_inadequate
from treequant.process.laws._choice import as_law
from treequant.studies._costs import Judge

pytestmark = pytest.mark.filterwarnings("ignore:At stage", "ignore:The data never")

FILES = Path(__file__).parents[1] / "data" / "files"


def fit(options):
    name, *words = options.split()
    result = CliRunner().invoke(main, ["fit", str(FILES / name), *words])
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize("kind", [plugins.GaussianModel, plugins.LognormalModel])
def test_few_paths_keep_the_variance_of_their_sums(kind):
    years = tq.read_paths(FILES / "wet_and_dry_years.csv").values
    totals = kind().fit(years).process_.sample(20_000, 0).sum(axis=1)
    np.testing.assert_allclose(totals.var(axis=0), years.sum(axis=1).var(axis=0, ddof=1), rtol=0.2)
    assert totals.sum(axis=1).var() == pytest.approx(years.sum(axis=(1, 2)).var(ddof=1), rel=0.2)


def test_shrinkage_counts_every_value_of_a_path(rng):
    """Twelve paths of three stages are plenty, but not with four components."""
    paths = rng.normal(size=(12, 3, 4))
    paths[:, 0, 1] = 5
    cov = plugins.GaussianModel().fit(paths).process_.cov
    sample = np.cov(paths.reshape(12, -1).T)
    np.testing.assert_allclose(np.diag(cov), np.diag(sample), atol=1e-12)
    assert np.linalg.eigvalsh(cov)[1] > 0.02 > np.linalg.eigvalsh(sample)[1]


def test_what_the_model_loses_is_said():
    years = tq.read_paths(FILES / "wet_and_dry_years.csv")
    with pytest.warns(UserWarning, match=r"component river_\w has \d+% of the variance"):
        tq.StagewiseKWTree(1, model="bootstrap").fit(years)
    assert "% of the data's" in fit("wet_and_dry_years.csv --scenarios 3 --set shrinkage=0.9")

    output = fit("fixed_total.csv --branching 3 --model copula --method stagewise")
    assert "All paths of the data have the same total" in output
    assert "Every path of the data totals 120, but" in output
    quarters = tq.read_paths(FILES / "fixed_total.csv")
    exact = tq.NestedDistanceTree(3, model=plugins.GaussianModel(0)).fit(quarters).tree_
    assert "total" not in tq.diagnose(exact, quarters).attrs["verdict"]


def test_a_history_is_judged_by_what_follows_like_ones(rng):
    walk = rng.normal(size=600).cumsum()
    with warnings.catch_warnings(action="error"):
        tq.StagewiseKWTree(1, model=plugins.VARModel(6)).fit(walk)
    smooth = lfilter([1], [1, -1.6, 0.63], rng.normal(size=2000))
    with pytest.warns(UserWarning, match="after like histories"):
        tq.StagewiseKWTree(1, model=plugins.VARModel(2, lags=0)).fit(smooth)


def test_ordinary_data_seldom_warn(rng):
    nino, macro = tq.read_paths(ELNINO).values, tq.read_history(MACRODATA)
    quarters = monthly_returns().to_numpy()[:390, :4].reshape(-1, 3, 4)
    fits = [
        (kind(), paths[rng.permutation(len(paths))[:count]])
        for kind in (plugins.GaussianModel, plugins.CopulaModel)
        for paths in (nino, quarters, days("wind"), days("sun"))
        for count in (8, 15, 30, 60, 120)
    ]
    histories = [macro["infl"], macro["unemp"], weather()["wind"][:2000], monthly_returns()["KO"]]
    fits += [
        (kind(horizon=horizon, season="auto"), history)
        for kind in (plugins.VARModel, plugins.CopulaModel)
        for history in histories
        for horizon in (2, 4, 8)
    ]
    with warnings_held() as held:
        for model, data in fits:
            warn_if_inadequate(model.fit(data), data)
    assert len(held) < len(fits) / 20, held


def test_a_record_is_no_capacity(rng):
    model = plugins.AutoModel(horizon=24).fit(np.repeat(np.arange(1, 21.0), 6))
    assert model.process_.sample(500, 0)[:, -1].mean() > 21 and "greatest" not in model.reason_
    steps = np.repeat(50 + rng.exponential(size=30).cumsum(), rng.integers(5, 12, size=30))
    model = plugins.AutoModel(horizon=12).fit(steps)
    assert (model.process_.sample(500, 0)[:, -1] > steps.max()).mean() > 0.3


@pytest.mark.parametrize("kind", [plugins.KernelModel, plugins.CopulaModel, plugins.AutoModel])
def test_a_cap_is_kept_and_reported(kind):
    model = kind().fit(tq.read_paths(FILES / "price_cap.csv"))
    assert model.process_.sample(20_000, 0).max() == 5000
    assert "Took 5000 as the greatest value" in model.reason_


def test_a_lognormal_stays_above_zero_and_within_noise_the_simpler_model_wins(rng):
    model = plugins.AutoModel().fit(rng.lognormal(0, 0.5, size=(150, 2)))
    behind, error = model.scores_.loc["lognormal", ["behind", "standard_error"]]
    assert behind <= error and isinstance(model.model_, plugins.LognormalModel)


def autoregression(rng, count, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count + 100))[100:]


def vendor(demand, short):
    gap = demand - stats.norm.ppf(short / (short + 1))
    return np.maximum(short * gap, -gap)


SWEEP = {
    "rare": (lambda rng, n: 1000.0 * (rng.random(n) < 0.002), 365, Risk(), 1),
    "discounted tail": (lambda rng, n: rng.normal(size=n), 500, Risk(0.05, 1), 0.9),
    "discounted": (lambda rng, n: rng.exponential(size=n), 500, Risk(), 0.9),
    "in a row": (lambda rng, n: autoregression(rng, n, 0.8), 365, Risk(), 1),
    "few in a row": (lambda rng, n: autoregression(rng, n, 0.8), 60, Risk(), 1),
    "tail in a row": (lambda rng, n: autoregression(rng, n, 0.8), 1000, Risk(0.05, 1), 1),
    "newsvendor": (lambda rng, n: vendor(rng.normal(size=n), 9), 30, Risk(), 1),
    "ordinary": (lambda rng, n: vendor(rng.normal(size=n), 4), 100, Risk(), 1),
}


@pytest.mark.parametrize("case", SWEEP)
def test_an_interval_seldom_misses_without_a_warning(rng, case):
    draw, count, risk, discount = SWEEP[case]
    truth = risk.estimate(draw(rng, 400_000), np.full(400_000, 1 / 400_000)).value
    mass = discount ** np.arange(count)[::-1] * 1.0
    judge, missed, warned = Judge(risk, mass / mass.sum(), in_a_row=True), [], []
    for _ in range(300):
        costs = draw(rng, count)
        with warnings_held() as held:
            judge.warn_of_doubts(costs, "It")
        low, high = judge.sample(costs).interval(0.95)
        missed.append(not held and not low <= truth <= high)
        warned.append(bool(held))
    assert np.mean(missed) <= 0.1
    assert case not in ("ordinary", "newsvendor", "in a row") or np.mean(warned) < 0.05


def test_assess_allows_for_days_in_a_row(rng):
    problem = tq.Problem(lambda tree: len(tree.node), lambda x, paths: x * paths.values[:, 0, 0])
    tree, row = tq.make_fan([[0], [1]]), autoregression(rng, 4000, 0.8)[:, None]
    verdict, shuffled = (tq.assess(problem, tree, x) for x in (row, rng.permutation(row)))
    for name in ("standard_error", "saving_standard_error"):
        assert verdict[name] / shuffled[name] == pytest.approx(np.sqrt(1.8 / 0.2), rel=0.25)


def test_a_bound_from_given_paths_says_so(rng):
    paths, problem = rng.normal(size=(40, 1)), Newsvendor().problem
    fitted = tq.NestedDistanceTree(3, model="empirical").fit(paths)
    with pytest.warns(UserWarning, match="these 40 paths only, which the tree was fitted to"):
        assert tq.assess(problem, fitted, paths, gap_samples=3).attrs["gap_on"] == "given paths"


def test_a_cost_under_a_learned_model_is_in_sample(rng):
    options = {"problem": Newsvendor().problem, "rounds": 1, "n_samples": 50, "random_state": 0}
    fitted = tq.ProblemDrivenTree(2, model="copula", **options).fit(rng.normal(size=(20, 2)))
    assert (
        fitted.in_sample_ and not tq.ProblemDrivenTree(2, **options).fit(fitted.process_).in_sample_
    )


def test_another_problem_is_solved_again(rng):
    def fixed(order):
        return tq.Problem(lambda tree: order, lambda x, paths: x + paths.values[:, 0, 0])

    fitted = tq.ProblemDrivenTree(2, problem=fixed(1), rounds=1).fit(rng.normal(size=(9, 1)))
    other = fixed(5)
    assert tq.assess(other, fitted.set_params(problem=other), [[-1], [1]])["cost"] == 5


@pytest.mark.parametrize("in_a_dict", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_a_scorer_gets_the_weights(routing, in_a_dict):
    problem = tq.Problem(lambda tree: 0, lambda x, paths: paths.values[:, 0, 0])
    paths, weights = np.arange(4.0)[:, None], np.array([1.0, 3, 1, 9])
    scoring = {"score": problem.score} if in_a_dict else problem.score
    with sklearn.config_context(enable_metadata_routing=routing):
        tree = tq.StagewiseKWTree(1, model="empirical")
        tree = tree.set_fit_request(sample_weight=True) if routing else tree
        search = GridSearchCV(tree, {"order": [2]}, scoring=scoring, cv=2, refit=False)
        results = search.fit(paths, sample_weight=weights).cv_results_
        assert results["mean_test_score"] == pytest.approx(-(0.75 + 2.9) / 2)
        if routing:
            scores = cross_validate(
                tree, paths, scoring=scoring, cv=2, params={"sample_weight": weights}
            )
            assert scores["test_score"] == pytest.approx([-0.75, -2.9])


def test_tables_keep_the_weights_or_say_that_they_do_not(rng, tmp_path):
    paths = rng.normal(size=(200, 2, 2)) * [1, 1000]
    tree = tq.NestedDistanceTree(4, component_weights="standardize").fit(paths).tree_
    tq.export(tree, tmp_path / "tree.json")
    for again in (tq.from_frame(tq.to_frame(tree)), tq.load(tmp_path / "tree.json")):
        np.testing.assert_array_equal(tq.locate(again, paths), tq.locate(tree, paths))
    with pytest.warns(UserWarning, match="CSV file does not hold the components' weights"):
        tq.export(tree, tmp_path / "tree.csv")


@pytest.mark.parametrize(("cycle", "horizon"), [(1, 16), (4, 20), (12, 36)])
def test_a_long_memory_needs_a_long_horizon(cycle, horizon):
    def lattice(stages):
        process = plugins.VARProcess([0.97], 0.95**2 * (1 - 0.97**2), [0.7], stages)
        estimator = tq.MarkovLattice(3, cycle=cycle, n_samples=3000, random_state=0)
        return estimator.fit(process).lattice_

    with pytest.raises(ValueError, match="does not settle"):
        lattice(horizon)
    with warnings.catch_warnings(action="ignore"):
        settled = lattice(240)
    assert abs((settled["value"] * settled["probability"]).sum() / cycle) < 0.1


def test_limits_are_met_at_once(rng):
    problem, tree = Newsvendor().problem, tq.make_fan(rng.normal(size=(2, 24)))
    with pytest.raises(ValueError, match="limit of 20,000"):
        plugins.AutoModel(horizon=30_000).fit(rng.normal(size=100))
    with pytest.raises(ValueError, match="smaller n_paths"):
        tq.assess(problem, tree, lambda n, rng: rng.normal(size=(n, 24)), n_paths=50_000_000)
    with pytest.raises(ValueError, match="smaller gap_size"):
        tq.assess(problem, tree, np.zeros((5, 24)), gap_samples=2, gap_size=10**9)
    with pytest.raises(ValueError, match="match_moments, if not False or True"):
        tq.NestedDistanceTree(2, match_moments=7).fit(rng.normal(size=(9, 2)))


def test_paths_that_follow_each_other_count_for_fewer(rng):
    law = as_law(plugins.GaussianProcess([0, 0], np.eye(2)))
    slow = lfilter([1], [1, -0.8], rng.normal(size=(4000, 2, 1)), axis=0)
    assert _of_paths(slow, law).independent == pytest.approx(4000 * (1 - 0.8**2), rel=0.15)
    assert _of_paths(rng.permutation(slow), law).independent == pytest.approx(4000, rel=0.01)
