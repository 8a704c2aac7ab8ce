"""The copula and the kernel model on data with bounds, zeros, ties, or hardly any spread."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import treequant as tq
from real_data import days
from treequant_plugins import CopulaModel, CopulaProcess, KernelModel

KINDS = {
    "shares": lambda z: stats.beta.ppf(stats.norm.cdf(z), 0.5, 0.5),
    "rain": lambda z: np.where(z > 0.3, 5 * np.expm1(z - 0.3), 1e-12 * (z > 0.2)),
    "plant": lambda z: (40 + 50 * z).clip(0, 100),
    "counts": lambda z: stats.poisson.ppf(stats.norm.cdf(z), 1.5),
    "nearly constant": lambda z: 1e6 + 1e-4 * (z > 2),
    "negative": lambda z: -np.exp(z / 2),
}


def normals(rng, size, stages=3, memory=0.8, across=0.6):
    lags = np.abs(np.subtract.outer(range(stages), range(stages)))
    cov = np.kron(memory**lags, [[1, across], [across, 1]])
    return rng.multivariate_normal(np.zeros(len(cov)), cov, size).reshape(size, stages, 2)


def spearman(paths):
    return stats.spearmanr(paths.reshape(len(paths), -1)).statistic


@pytest.mark.parametrize("model", [CopulaModel(), KernelModel()], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(st.integers(0, 10**6))
def test_draws_look_like_the_data(model, kind, seed):
    data = KINDS[kind](normals(np.random.default_rng(seed), 400))
    drawn = model.fit(data).process_.sample(6000, seed)
    reach = 0.25 * np.ptp(data, axis=0)
    assert (drawn <= data.max(axis=0) + reach).all() and (drawn >= data.min(axis=0) - reach).all()
    assert (drawn * np.sign(data.mean()) >= 0).all()
    assert (np.abs(drawn.mean(axis=0) - data.mean(axis=0)) <= 0.1 * data.std(axis=0) + 1e-7).all()
    for atom in (0, 100):
        shares = ((np.abs(x - atom) < 1e-11).mean(axis=0) for x in (drawn, data))
        np.testing.assert_allclose(*shares, atol=0.04)
    assert kind != "counts" or (drawn % 1 == 0).all()


@pytest.mark.parametrize("model", [CopulaModel(), KernelModel()], ids=repr)
def test_sunshine(model):
    data = days("sun")
    drawn = model.fit(data).process_.sample(4000, 0)[..., 0]
    assert drawn.min() == 0 and (drawn <= 1.25 * data.max(axis=0)).all()
    np.testing.assert_allclose(drawn.mean(axis=0), data.mean(axis=0), rtol=0.04, atol=1)
    np.testing.assert_allclose((drawn == 0).mean(axis=0), (data == 0).mean(axis=0), atol=0.06)


@pytest.mark.parametrize(("memory", "across"), [(0.9, 0.6), (0.5, -0.7), (-0.6, 0.9)])
def test_ties_do_not_weaken_the_dependence(rng, memory, across):
    data = normals(rng, 3000, 4, memory, across).clip(0) ** 2
    drawn = CopulaProcess(data).sample(20_000, 0)
    errors = np.abs(spearman(drawn) - spearman(data))
    assert errors.max() < 0.08
    np.testing.assert_allclose((drawn == 0).mean(axis=0), (data == 0).mean(axis=0), atol=0.015)


def test_without_atoms_the_conditional_law_is_the_gaussian_one(rng):
    rest = CopulaProcess(np.exp(normals(rng, 20_000, 2)[..., 0])).given([np.e])
    logs = np.log(rest.sample(20_000, 0))
    assert (logs.mean(), logs.std()) == pytest.approx((0.8, 0.6), abs=0.03)


def test_fewer_paths_than_values_keep_their_persistence(rng):
    drawn = CopulaProcess(np.exp(normals(rng, 15, 24))).sample(4000, 0)
    assert np.diag(spearman(drawn), 2).mean() == pytest.approx(0.79, abs=0.1)


def test_bounds(rng):
    data = rng.random((12, 2, 2)) * [1, 50]
    free, held = (
        CopulaProcess(data, x).sample(20_000, 0) for x in (None, (None, data.max((0, 1))))
    )
    assert (free.max((0, 1)) > data.max((0, 1))).all() and (held <= data.max((0, 1))).all()
    with pytest.raises(ValueError, match="outside the bounds 0 to 1"):
        CopulaProcess(data, (0, 1))
    with pytest.raises(ValueError, match="must be a pair"):
        CopulaProcess(data, 5)


@pytest.mark.parametrize("kind", ["shares", "plant", "counts"])
def test_the_copula_passes_the_check(rng, kind):
    process = CopulaProcess(KINDS[kind](normals(rng, 60)))
    assert tq.check_process(process) is tq.check_process(process.given([[0.5, 0]])) is None


def test_a_negative_node_from_positive_data_names_a_better_model(rng):
    data = np.exp(1.5 * normals(rng, 40))
    for estimator in (tq.StagewiseKWTree(4), tq.MarkovLattice(n_samples=500)):
        with pytest.warns(UserWarning, match="never go below zero.*copula"):
            estimator.fit(data)
    assert tq.StagewiseKWTree(4, model="copula").fit(data).tree_.value.min() > 0


@pytest.mark.parametrize("width", [1, 2])
def test_wet_spells_keep_their_length(rng, width):
    def wet_after_wet(rain):
        return (rain[:, 1:][rain[:, :-1] > 0] > 0).mean()

    data = (normals(rng, 3000, 12, 0.95)[..., :width] - stats.norm.ppf(0.9)).clip(0)
    process = CopulaProcess(data)
    drawn = process.sample(20_000, 0)
    assert wet_after_wet(data) == pytest.approx(0.78, abs=0.02)
    assert wet_after_wet(drawn) == pytest.approx(wet_after_wet(data), abs=0.05)
    np.testing.assert_allclose((drawn == 0).mean(axis=0), (data == 0).mean(axis=0), atol=0.01)


def test_values_that_are_zero_but_for_rounding_are_zeros():
    drawn = CopulaProcess([[1e-13], [-1e-14], [3e-15], [5]]).sample(1000, 0)
    assert drawn.min() == 0 and (drawn == 0).mean() == pytest.approx(0.75, abs=0.05)
