"""The warning that a model misses the sums of its data, for models that miss by a known factor."""

import numpy as np
import pytest
from scipy import stats

import treequant as tq
from treequant.process import _adequacy as adequacy
from treequant.process._registry import is_plugin
from treequant.process.laws._choice import as_law
from treequant_plugins import AutoModel, GaussianModel, GaussianProcess


class Fixed(tq.Model):
    """Whatever the data, two independent stages whose components have these variances."""

    def __init__(self, variances, horizon=None):
        self.variances, self.horizon = variances, horizon

    def learn(self, paths):
        return GaussianProcess(np.zeros((2, len(self.variances))), np.diag(self.variances * 2))


def check(variances, data, horizon=None):
    adequacy.warn_if_inadequate(Fixed(variances, horizon).fit(data), data)


@pytest.fixture
def paths(rng):
    """Return 400 paths whose three components each have totals of variance 2 exactly."""
    values = rng.normal(size=(400, 2, 3))
    return 50 + values * np.sqrt(2) / values.sum(axis=1).std(axis=0, ddof=1)


@pytest.mark.parametrize(
    ("variances", "told"),
    [([1, 0.5, 1], "1 has 50%"), ([2, 1, 3], "2 has 300%"), ([1, 1, 0], "2 has 0%")],
)
def test_the_component_that_is_furthest_off_is_named(variances, told, paths):
    check([0.7, 1, 1.5], paths)
    with pytest.warns(UserWarning, match=f"component {told} of the variance.* Try model='auto'"):
        check(variances, paths)


def test_only_the_model_auto_is_not_told_to_try_itself():
    assert is_plugin(AutoModel(), "auto")
    assert not is_plugin(GaussianModel(), "auto") and not is_plugin(AutoModel(), "other")


@pytest.mark.parametrize("unit", [1e-7, -1e7])
def test_one_total_that_is_fixed_up_to_rounding_is_named(unit, paths):
    paths[:, 1, 1] = 100.1 - paths[:, 0, 1]
    with pytest.warns(UserWarning, match="same total of component 1"):
        check([unit**2] * 3, unit * paths)


def test_totals_are_measured_from_the_first_path_s():
    paths = np.array([[[0.3], [0.0]], [[0.1], [0.2]], [[-1.0], [0.0]]])
    assert adequacy._totals(paths[:2]).tolist() == [[0], [0]]
    assert adequacy._totals(paths[::2]).tolist() == [[0], [-1.3]]


def test_a_model_s_fixed_total_has_no_variance():
    mirrored = GaussianProcess([0, 0, 0], 1e8 * (np.eye(3) - 1 / 3))
    assert adequacy._model_variances(as_law(mirrored)) == 0


def test_what_chance_allows_is_the_normal_limit_of_a_sample_variance(rng):
    gaps = np.c_[rng.choice([-1.0, 1.0], 50), rng.standard_t(3, 50)]
    found = adequacy._chance_distance(adequacy._Sums(gaps, 26, 1.6), np.array([0.5, 2.0]))
    # Light tails are taken for normal ones, whose squares vary by the root of two.
    spreads = np.array([np.sqrt(2), stats.variation(gaps[:, 1] ** 2)])
    light, heavy = stats.norm.isf(0.01 / 4) * spreads / 5
    assert found == pytest.approx([np.log(1 + light), heavy])


def test_paths_with_gaps_are_left_out_and_neighbours_that_agree_count_less(paths):
    law = as_law(Fixed([1, 1, 1]).learn(None))
    paths[::2, 0, 1] = np.nan
    assert adequacy._of_paths(paths, law).independent == pytest.approx(200, rel=0.05)
    paths[:, :, 2] = np.arange(400)[:, None]
    assert adequacy._of_paths(paths, law).independent < 10
    assert adequacy._of_paths(paths[:, :1], law) is None


def after(history):
    model = Fixed([1] * history.shape[1], horizon=2).fit(history)
    return adequacy._after_like_histories(model, as_law(model.process_))


def test_a_history_counts_as_half_of_its_horizons(rng):
    assert after(rng.normal(size=(100, 1))).independent == 25
    assert after(rng.normal(size=(23, 1))) is None


def test_a_component_that_follows_an_exact_rule_says_nothing(rng):
    falling = -1e6 * np.pi * np.arange(100.0)
    assert after(np.c_[rng.normal(size=100), falling]) is None
