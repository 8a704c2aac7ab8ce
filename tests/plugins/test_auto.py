import numpy as np
import pytest
from scipy.signal import lfilter

import treequant as tq
from treequant_plugins import (
    AutoModel,
    BootstrapModel,
    CopulaModel,
    GaussianModel,
    LognormalProcess,
    VARModel,
)
from treequant_plugins.margins._support import Support


def test_it_follows_growth_and_says_why(rng):
    history = 100 * np.exp(np.cumsum(0.02 + 0.01 * rng.normal(size=120)))
    model = AutoModel(horizon=3).fit(history)
    assert isinstance(model.model_, VARModel) and model.reason_.startswith("Chose var")
    expected = history[-1] * np.exp(0.02 * np.arange(1, 4))
    np.testing.assert_allclose(
        model.process_.sample(2000, 0).mean(axis=0)[:, 0], expected, rtol=0.01
    )
    assert (
        model.scores_["behind"].iloc[0] == 0
        and model.scores_["energy_score"].is_monotonic_increasing
    )
    assert model.scores_["behind"]["bootstrap"] > 3 * model.scores_["standard_error"]["bootstrap"]


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize(("given", "high"), [(None, 100), ((None, 130), 130)])
def test_it_never_leaves_the_range_that_the_data_rest_on(rng, horizon, given, high):
    plant = (50 + 40 * lfilter([0.6], [1, -0.8], rng.normal(size=300))).clip(0, 100)
    data = plant if horizon else plant.reshape(-1, 3)
    fitted = tq.StagewiseKWTree(3, model=AutoModel(horizon, bounds=given), random_state=0).fit(data)
    drawn = fitted.process_.sample(5000, 0)
    assert drawn.min() == 0 and 100 <= drawn.max() <= high
    assert f"below 0 or above {high}: gaussian" in fitted.model_.reason_


def test_on_fresh_paths_it_does_about_as_well_as_the_best(rng):
    seen, fresh = np.exp(rng.normal(size=(2, 400, 3)).cumsum(axis=2) / 2)
    rivals = [
        kind().fit(seen).score(fresh) for kind in (GaussianModel, CopulaModel, BootstrapModel)
    ]
    assert AutoModel().fit(seen).score(fresh) > max(rivals) - 0.2 * np.ptp(rivals)


def test_units_do_not_sway_the_choice(rng):
    paths = np.stack([rng.normal(size=(80, 2)), rng.lognormal(size=(80, 2))], axis=2)
    plain, scaled = (AutoModel().fit(paths * unit).scores_ for unit in ([1, 1], [1024, 1]))
    np.testing.assert_allclose(plain, scaled, atol=0.01)


def test_too_few_data():
    assert "too few to hold any out" in AutoModel().fit([[1, 2], [2, 4]]).reason_
    with pytest.raises(ValueError, match="outside the bounds"):
        AutoModel(bounds=(0, 3)).fit([[1, 2], [2, 4]])


def test_a_lognormal_is_held_to_bounds_in_the_datas_units():
    process = LognormalProcess([np.log(100)], [[0.01**2]])
    assert Support(np.array([50.0]), np.array([200.0])).holds(process)
    assert not Support(np.array([0.0]), np.array([101.0])).holds(process)


def test_the_limit_on_a_path_counts_its_components():
    with pytest.raises(ValueError, match="20,002 values in a path"):
        GaussianModel().fit(np.zeros((2, 2, 10_001)))
