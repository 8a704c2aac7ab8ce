"""The compiled pieces of a copula, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from treequant.numerics.copulas._chain import AtomChain, joined
from treequant.numerics.copulas._maps import Maps
from treequant.numerics.copulas._normal_quantiles import normal_quantiles

CUTS = stats.norm.ppf([0.3, 0.8])
COUNT = np.r_[-6, CUTS.repeat(2), 6], np.repeat([0.0, 1, 2], 2)
SMOOTH = np.array([-6.0, 6]), np.array([-6.0, 6])


def test_normal_quantiles_are_scipys(rng):
    levels = np.r_[rng.random(5000), 10.0 ** -rng.uniform(0, 19, 5000), 0.5, 1 - 2.0**-53]
    np.testing.assert_allclose(normal_quantiles(levels), special.ndtri(levels), atol=1e-9, rtol=0)
    found = normal_quantiles(np.array([0, 1, -0.1, 1.1, np.nan]))
    assert found[0] == -found[1] < -9 and np.isnan(found[2:]).all()


@given(st.integers(0, 1000), st.integers(1, 40))
def test_values_are_interpolated_however_the_knots_crowd(seed, size):
    rng = np.random.default_rng(seed)
    knots = [
        (np.sort(rng.normal(size=n) ** 3), np.sort(rng.normal(size=n)).round(1))
        for n in (5, size, 2 * size)
    ]
    normals = 4 * rng.normal(size=(2, 200))
    expected = [np.interp(row, *own) for row, own in zip(normals, knots[1:])]
    maps = Maps(knots)
    drawn = maps.draw(1, normals)
    np.testing.assert_allclose(normals, expected, atol=1e-12)
    # A value tells the same, whether it was drawn or given.
    np.testing.assert_allclose(maps.read(1, normals).score, drawn.score, atol=1e-9)


def test_what_lies_between_or_beyond_counts_tells_the_nearest_normal():
    found = Maps([COUNT]).read(0, np.array([[-5, 0, 0.5, 1.7, 2, 9]])).score[0]
    ends = stats.truncnorm([-6, CUTS[1]], [CUTS[0], 6]).mean()
    np.testing.assert_allclose(found, [ends[0], ends[0], *CUTS, ends[1], ends[1]], atol=1e-7)


@pytest.mark.parametrize("mean", [-3, 0.4, 2, 30])
def test_an_atom_tells_a_truncated_normal(mean):
    maps = Maps([COUNT])
    reading = maps.read(0, np.arange(3.0)[None])
    found = maps.belief(reading, np.full((1, 3), float(mean)), np.full((1, 3), 0.5))
    cuts = (np.r_[-6, CUTS, 6] - mean) / 0.5
    truth = stats.truncnorm(cuts[:-1], cuts[1:], mean, 0.5)
    allowed = 0.025 if mean > 9 else 1e-6
    np.testing.assert_allclose(np.vstack(found), [truth.mean(), truth.std()], atol=allowed)


def test_atoms_hide_their_variance_and_a_constant_none():
    cuts = np.r_[-6, CUTS, 6]
    hidden = stats.truncnorm(cuts[:-1], cuts[1:]).var() @ [0.3, 0.5, 0.2]
    constant = np.zeros(1), np.ones(1)
    np.testing.assert_allclose(Maps([COUNT, SMOOTH, constant]).hidden, [hidden, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("dry", "smooth", "is_tracked"), [(0.05, 0, False), (0.1, 0, True), (0.3, 19, True)]
)
def test_only_atoms_that_hide_next_to_nothing_count_as_points(dry, smooth, is_tracked):
    stage = [(np.array([stats.norm.ppf(dry), 6]), np.array([0.0, 9]))] + [SMOOTH] * smooth
    chain = joined(Maps(2 * stage), np.eye(2 * len(stage)), len(stage))
    assert isinstance(chain, AtomChain) == is_tracked
