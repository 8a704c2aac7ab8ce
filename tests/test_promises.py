"""Any mix of options, on awkward data: each figure is kept, or a warning says that it is not."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import treequant as tq

DATA = {
    "normal": lambda z: z,
    "skewed": np.exp,
    "rain": lambda z: (z - 0.5).clip(0),
    "counts": lambda z: np.rint(2 * np.abs(z)),
    "far from zero": lambda z: 1e8 + z,
    "a constant component": lambda z: z * np.arange(z.shape[2]) + 1,
    "twins": lambda z: z[..., :1].repeat(z.shape[2], axis=2),
    "a known first stage": lambda z: z - z[:, :1],
}
TREES = [tq.NestedDistanceTree, tq.StagewiseKWTree, tq.ForwardBackwardTree]


@st.composite
def fits(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    seed, width = draw(st.integers(0, 10**6)), one_of(1, 2, 3)
    rng = np.random.default_rng(seed)
    paths = DATA[one_of(*DATA)](rng.normal(size=(one_of(12, 80), 3, width)).cumsum(axis=1) / 2)
    kind = one_of(*TREES, tq.NestedDistanceLattice)
    options = {
        "model": one_of("gaussian", "copula", "bootstrap", *["empirical"] * (kind in TREES)),
        "match_moments": one_of(False, True, "covariance", "marginals"),
        "order": one_of(2, 1),
        "component_weights": one_of(None, "standardize", rng.uniform(0.2, 5, width)),
        "n_samples": 512 if kind in TREES else 4096,
        "random_state": seed,
    }
    size = one_of(1, 2, 5)
    if kind in TREES:
        options["blocks"] = one_of(None, 2, 3)
    if kind is tq.NestedDistanceTree and draw(st.booleans()):
        return kind(max_leaves=4 * size, **options), paths
    return kind(size, **options), paths


@settings(max_examples=50)
@given(fits())
def test_a_figure_is_kept_or_a_warning_says_so(fit):
    estimator, paths = fit
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.fit(paths)
    assert all(warning.category is UserWarning for warning in caught)
    said = " ".join(str(warning.message) for warning in caught)
    is_tree = hasattr(estimator, "tree_")
    result = estimator.tree_ if is_tree else estimator.lattice_
    values = tq.sample(result, 200, 0).values
    assert np.isfinite(values).all()
    assert paths.min() < 0 or values.min() >= 0 or "never go below zero" in said
    if is_tree:
        mass = tq.scenarios(result).probability
        assert mass.sum() == pytest.approx(1) and len(mass) <= (
            estimator.get_params().get("max_leaves") or 125
        )

    diagnosis = tq.diagnose(result, estimator.process_ or paths)
    own, source = (diagnosis.sel(of=side) for side in ("result", "source"))
    mode, is_exact = estimator.match_moments, estimator.model in ("gaussian", "empirical")
    # What the sampling of a fit, and of the diagnosis, may add.
    noise = 1e-6 if is_exact else 0.06
    if mode or (estimator.model == "empirical" and estimator.order == 2):
        allowed = noise * np.sqrt(source.variance) + 1e-12 * abs(source["mean"]) + 1e-12
        assert (abs(own["mean"] - source["mean"]) <= allowed).all()
    if estimator.model in ("empirical", "bootstrap"):
        assert not diagnosis.outside_range.any()
    if mode and "of a component's variance" not in said:
        assert not (abs(diagnosis.variance_share - 1) > 0.1 + noise).any()
    if isinstance(mode, str) and "correlate at" not in said:
        assert not (abs(own.correlation - source.correlation) > 0.1 + noise).any()
