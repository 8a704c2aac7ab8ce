"""A stranger's process that declares a copula form."""

import numpy as np
import pytest
from scipy import stats

import treequant as tq
from treequant.process.laws._choice import as_law
from treequant.process.laws._folded import folded_law
from treequant.series._blocks import Blocks
from treequant_plugins import LognormalProcess

GRID = np.linspace(-6, 6, 2001)


class Declared(tq.Process):
    def __init__(self, correlation, margins, n_components):
        self.n_stages, self.n_components = len(margins) // n_components, n_components
        self.copula_form = tq.CopulaForm(correlation, margins, n_components)

    def sample_next(self, history, n_samples, rng):
        normals = rng.standard_normal((len(history), n_samples, self.n_components))
        return self.copula_form.next_values(history, normals)


def correlation(size, rng):
    lags = np.abs(np.subtract.outer(range(size), range(size)))
    return 0.7 * 0.9**lags + 0.3 * np.corrcoef(rng.normal(size=(size, 2 * size)))


def lognormal_pair(stages, width, rng):
    """Return the same process as a table of knots, and in closed form."""
    mean, deviation = rng.normal(size=stages * width), rng.uniform(0.1, 0.5, stages * width)
    matrix = correlation(stages * width, rng)
    margins = [(GRID, np.exp(m + s * GRID)) for m, s in zip(mean, deviation)]
    closed = LognormalProcess(mean.reshape(stages, -1), matrix * np.outer(deviation, deviation))
    return Declared(matrix, margins, width), closed


@pytest.mark.parametrize(("stages", "width"), [(4, 3), (100, 3), (3, 1)])
def test_draws_are_those_of_the_closed_form(stages, width, rng):
    declared, closed = lognormal_pair(stages, width, rng)
    history = closed.sample(3, 0)[:, :1]
    uniforms = rng.uniform(0.1, 0.9, (3, 300, stages - 1, width))
    expected = as_law(closed).transform_ahead(history, uniforms)
    np.testing.assert_allclose(declared.transform_ahead(history, uniforms), expected, rtol=1e-4)


def test_moments_need_no_draws_also_after_a_history_and_in_blocks(rng):
    declared, closed = lognormal_pair(5, 2, rng)
    seen = closed.sample(1, 0)[0, :2]
    for past in (seen[:0], seen):
        form = closed.given(past).gaussian_form
        covariance = form.factor @ form.factor.T
        mean = np.exp(form.mean.ravel() + np.diag(covariance) / 2)
        twin = as_law(declared.given(past)).matched_gaussian
        np.testing.assert_allclose(twin.mean.ravel(), mean, rtol=1e-4)
        expected = np.outer(mean, mean) * np.expm1(covariance)
        np.testing.assert_allclose(twin.factor @ twin.factor.T, expected, rtol=1e-3, atol=1e-6)
    folded = folded_law(as_law(declared.given(seen)), Blocks((1, 2))).matched_gaussian
    np.testing.assert_allclose(folded.mean.ravel()[[0, 1, 4, 5, 6, 7]], mean, rtol=1e-4)


def test_the_tree_and_its_scale_are_those_of_the_closed_form(rng):
    declared, closed = lognormal_pair(3, 2, rng)
    scores = [
        tq.evaluate(
            tq.NestedDistanceTree(2, random_state=0).fit(process).tree_,
            process,
            random_state=0,
            n_paths=400,
        )
        for process in (declared, closed)
    ]
    assert float(scores[0].upper) == pytest.approx(float(scores[1].upper), rel=0.03)
    assert float(scores[0].mean_path_distance / scores[1].mean_path_distance) == pytest.approx(
        1, abs=1e-3
    )


def test_many_stages_at_once_are_one_after_another_also_with_atoms(rng):
    rain = [-0.3, 6], [0, 60]
    process = Declared(correlation(150, rng), [rain] * 150, 3)
    uniforms = rng.random((1, 4, 50, 3))
    whole = process.transform_ahead(np.empty((1, 0, 3)), uniforms)[0]
    last = process.transform_next(whole[:, :-1], uniforms[0, :, -1:])
    np.testing.assert_allclose(last, whole[:, -1:], atol=1e-6)
    dry = (process.sample(2000, 0) == 0).mean()
    assert dry == pytest.approx(stats.norm.cdf(-0.3), abs=0.01)


def test_check_process_compares_the_form_with_the_sampler(rng):
    process, closed = lognormal_pair(2, 2, rng)
    tq.check_process(process)
    process.sample_next = lambda *arguments: 1.2 * closed.sample_next(*arguments)
    with pytest.raises(ValueError, match="copula_form disagrees with sample_next"):
        tq.check_process(process)
    process.n_stages = 3
    with pytest.raises(ValueError, match=r"copula_form has margins of shape \(2, 2\)"):
        process.sample(1)


LINE = [0, 1], [0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(3), [LINE] * 3, 2), "3 margins, which do not fill stages of 2"),
        ((np.eye(2), [LINE, ([0, 1], [1, 0])]), r"margins\[1\] must be a pair"),
        ((np.eye(2), [([0, 1], [1]), LINE]), r"margins\[0\] must be a pair"),
        ((np.eye(1), [([0, 1], [1, np.nan])]), r"margins\[0\]"),
        ((2 * np.eye(2), [LINE] * 2), "ones on its diagonal"),
        (([[1, 0.5], [0, 1]], [LINE] * 2), "must be symmetric"),
        ((np.ones((2, 2)), [LINE] * 2), "must be positive definite"),
    ],
)
def test_a_bad_form_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tq.CopulaForm(*arguments)


def test_a_history_that_does_not_fit_is_refused():
    form = tq.CopulaForm(np.eye(2), [LINE] * 2)
    with pytest.raises(ValueError, match="do not fit in 2 stages"):
        form.next_values(np.zeros((1, 1, 1)), np.zeros((1, 1, 2)))
    with pytest.raises(ValueError, match="history"):
        form.next_values(np.full((1, 1, 1), np.nan), np.zeros((1, 1, 1)))
