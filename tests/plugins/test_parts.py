"""Parts of the built-in models, each against what it should give by definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from treequant.series.seasons._calendar import Profile
from treequant_plugins import GaussianMixtureProcess, GaussianProcess
from treequant_plugins._auto import _reason
from treequant_plugins._shared import _persistent
from treequant_plugins.forecasts._censoring import _censored_fit, _gibbs
from treequant_plugins.forecasts._minimum import refined
from treequant_plugins.margins._support import Support
from treequant_plugins.parametric._var_model import _on_the_calendar, _Parts, _periodic_fit, _Rows


def highest(values, bounds=None):
    return Support.of(np.array(values, dtype=float).reshape(1, -1, 1), bounds).high.item()


def visits(*counts):
    """Return a history that goes from zero to 1, 2, ... so many times each."""
    return [x for level, count in enumerate(counts, 1) for x in [level, 0] * count]


@pytest.mark.parametrize(
    ("values", "is_capacity"),
    [
        (visits(*[1] * 12, 3), True),
        (visits(*[1] * 12, 2), False),
        (visits(*[2] * 12, 6), True),
        (visits(*[2] * 12, 5), False),
        (visits(20, 10), True),
        (visits(20, 9), False),
        (visits(*[20] * 12, 10), False),
        ([*visits(*[1] * 12), 13, 13, 13, 13], False),
        ([4] * 4, True),
        ([4] * 3, False),
    ],
)
def test_a_capacity_is_a_top_that_the_data_come_back_to(values, is_capacity):
    assert highest(values) == (max(values) if is_capacity else np.inf)


def test_each_path_that_starts_at_the_top_is_a_visit():
    paths = np.r_[np.arange(1.0, 13).reshape(6, 2), np.full((3, 2), 20)][..., None]
    assert Support.of(paths, None).high == 20


def test_a_bound_that_is_given_wins_and_the_other_is_inferred():
    assert highest(visits(20, 10), (None, 7)) == 7 and highest(visits(20, 10), (-1, None)) == 2


def test_the_note_names_a_component_only_among_several(rng):
    capped = np.array(visits(20, 10), dtype=float)
    assert "Took 2 as the greatest value, since" in Support.of(capped[None, :, None], None).inferred
    rows = np.c_[rng.normal(size=60), capped]
    rows[0, 0] = np.nan
    both = Support.of(rows[None], None)
    assert "2 as the greatest value of component 2," in both.inferred
    assert (both.low.tolist(), both.high.tolist()) == ([-np.inf, 0], [np.inf, 2])


def test_bounds_by_stage_are_kept():
    high = np.array([[5.0, 9], [5, 7]])
    support = Support.of(np.arange(8.0).reshape(2, 2, 2) / 2, (None, high))
    np.testing.assert_array_equal(support.high, high)


def test_the_reason_says_whether_the_best_or_a_simpler_model_was_chosen():
    scores = pd.DataFrame({"behind": [0, 0.1], "error": [0, 0.2]}, ["copula", "gaussian"])
    scores.insert(0, "energy_score", [1.5, 1.6])
    free = Support(np.array([-np.inf]), np.array([np.inf]), "")
    assert _reason("gaussian", scores, [], free) == (
        "Chose gaussian, which is simpler than copula and only behind by 0.1 (standard error 0.2)."
    )
    assert _reason("copula", scores, [], free).startswith("Chose copula, for the best held-out")


def test_the_target_of_shrinkage_has_the_mean_correlation_of_the_stages_that_vary(rng):
    scores = stats.zscore(rng.normal(size=(41, 1, 1)) + rng.normal(size=(41, 4, 3)), ddof=1)
    scores[:, 0, 0] = scores[:, 1:, 1] = scores[:, :, 2] = 0
    scores[:, 1, 0] = stats.zscore(np.arange(-20.0, 21), ddof=1)  # one score is exactly zero
    pairs = np.corrcoef(scores[:, 1:, 0].T)[np.triu_indices(3, 1)]
    target = _persistent(scores)
    assert target[0, 0] == pytest.approx(pairs.mean()) and np.isfinite(target).all()


def test_a_mixture_s_quantiles_rise_with_the_uniform():
    one_regime = GaussianMixtureProcess([1.0], [[2.0]], [[[9.0]]])
    values = one_regime.transform_next(np.empty((1, 0, 1)), np.array([[[0.1], [0.8]]]))
    np.testing.assert_allclose(values.ravel(), stats.norm.ppf([0.1, 0.8], 2, 3))


def test_an_autoregression_of_residuals_becomes_one_of_values():
    # Five rows of a cycle of three, then three stages. The second stage's season rests once in two.
    spread = np.array([0.0, 1, 2, 1, 4, 3, 5, 2])[:, None]
    level = np.arange(10.0, 18)[:, None]
    profile = Profile(np.zeros((5, 1)), level, spread, 3, np.array([1, 2, 3]), None)
    parts = _Parts(np.full((1, 1, 1), 0.5), np.ones((1, 1)), np.full((3, 1), 0.25))
    slopes, noise, intercept = (x.ravel() for x in _on_the_calendar(parts, profile))
    # A last residual of 2 is followed by one of 0.5 * 2 + 0.25.
    last = level[4:7, 0] + 2 * spread[4:7, 0]
    np.testing.assert_allclose(intercept + slopes * last, level[5:, 0] + 1.25 * spread[5:, 0])
    np.testing.assert_allclose(noise, [3**2, 5**2 / 0.5, 2**2])


@pytest.mark.parametrize("exponent", [0, 0.7])
def test_errors_grow_with_the_level_only_where_that_is_clear(exponent, rng):
    levels = rng.normal(size=(300, 1))
    errors = np.exp(exponent * levels) * rng.normal(size=(300, 1))
    sides, used = np.zeros((300, 1)), np.ones((300, 1), dtype=bool)
    size = _censored_fit(errors, sides, used, levels, levels[..., None]).size
    slope = np.polyfit(levels[:, 0], np.log(size[:, 0]), 1)[0]
    assert slope == pytest.approx(exponent, rel=0.2, abs=1e-9)


def test_a_refined_minimum_stays_within_its_limits():
    def loss(x):
        return (x - [5, 0.5]) @ (x - [5, 0.5]), 2 * (x - [5, 0.5])

    assert refined(loss, np.zeros(2), [(-1, 1)] * 2) == pytest.approx([1, 0.5], abs=1e-5)


def test_a_hidden_score_is_drawn_given_the_others_of_its_path(rng):
    scores = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 400)
    hidden = np.c_[np.zeros(400, dtype=bool), np.arange(400) < 100]
    drawn = _gibbs(np.where(hidden, 0.0, scores), np.zeros((400, 2)), hidden)
    assert np.corrcoef(drawn[:100].T)[0, 1] == pytest.approx(0.9, abs=0.08)


def test_a_gaussian_model_must_stay_inside_on_both_sides():
    positive = Support(np.zeros(1), np.full(1, np.inf), "")
    assert positive.holds(GaussianProcess([8.0], [[1.0]]))
    assert not positive.holds(GaussianProcess([6.0], [[1.0]]))


def test_bounds_that_differ_on_one_side_are_not_given_as_numbers():
    assert Support(np.zeros(1), np.array([1.0, 2]), "").beyond() == "beyond a component's bounds"


def test_a_season_s_noise_is_shrunk_by_its_degrees_of_freedom(rng):
    series = rng.normal(size=(1, 41, 1))
    rows = _Rows.of(series, np.arange(41) % 2, 1)
    slopes, noise = _periodic_fit(rows, np.ones((2, 1)), 39)
    y, x = rows.values[..., 0].T
    pooled = x @ y / (x @ x)
    pooled_noise = ((y - pooled * x) ** 2).sum() / 39
    y, x = rows.values[rows.phase == 0, :, 0].T
    slope = (x @ y + pooled) / (x @ x + 1)  # the pooled slope is worth one row
    freedom = 20 - 1 - x @ x / (x @ x + 1)
    variance = (((y - slope * x) ** 2).sum() + pooled_noise) / (freedom + 1)
    assert noise[0].item() / slopes[0].item() ** 2 == pytest.approx(variance / slope**2)
