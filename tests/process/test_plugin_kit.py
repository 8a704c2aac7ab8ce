import random
from importlib.metadata import EntryPoint

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import treequant as tq
from cases import CoinWalk, RunningMaximum, leading_indicator, random_walk
from treequant.plugin_kit import documented
from treequant.process import _registry
from treequant_plugins import BootstrapModel, GaussianProcess


class Walk(tq.Process):
    n_stages, n_components = 3, 1

    def sample_next(self, history, n_samples, rng):
        return last(history) + rng.normal(size=(len(history), n_samples, 1))


def last(history):
    return history[:, -1:] if history.shape[1] else np.zeros((len(history), 1, 1))


def noise(history, n, rng):
    return rng.normal(size=(len(history), n, 1))


def two_points(history, spread, mass):
    return last(history) + [[-spread], [spread]], np.tile(mass, (len(history), 1))


BROKEN = {
    "returned the shape": {"sample_next": lambda _, h, n, rng: noise(h, n, rng)[..., 0]},
    "NaN or infinity": {"sample_next": lambda _, h, n, rng: noise(h, n, rng) * np.nan},
    "same rng gives different": {
        "sample_next": lambda _, h, n, rng: noise(h, n, rng) + random.random()
    },
    "different rngs give the same": {
        "sample_next": lambda _, h, n, rng: noise(h, n, np.random.default_rng(0))
    },
    "other histories": {"sample_next": lambda _, h, n, rng: 5 * last(h)[0] + noise(h, n, rng)},
    "not independent": {"sample_next": lambda _, h, n, rng: last(h) + rng.normal(size=(n, 1))},
    "read-only": {"sample_next": lambda _, h, n, rng: np.copyto(h, 0) or noise(h, n, rng)},
    "gaussian_form disagrees": {"gaussian_form": tq.GaussianForm(np.zeros(3), np.eye(3))},
    "transform_next disagrees": {"transform_next": lambda _, h, u: last(h) + 1.5 * ndtri(u)},
    "mean of moments_next": {
        "moments_next": lambda _, h: (last(h)[:, 0] + 0.2, np.ones((len(h), 1, 1)))
    },
    "covariance of moments_next": {
        "moments_next": lambda _, h: (last(h)[:, 0], np.full((len(h), 1, 1), 2))
    },
    "probabilities of quantize_next": {
        "quantize_next": lambda _, h, k, r: two_points(h, 0.8, [0.3, 0.7])
    },
    "worse than clustering": {"quantize_next": lambda _, h, k, r: two_points(h, 2, [0.5, 0.5])},
    "too small": {"lipschitz_constants": lambda *_: np.full(3, 0.2)},
    "n_stages must be": {"n_stages": 2.5},
}


@pytest.mark.parametrize("message", BROKEN)
def test_the_check_catches_broken_processes(message):
    with pytest.raises(ValueError, match=message):
        tq.check_process(type("Broken", (Walk,), BROKEN[message])())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("process", [Walk(), CoinWalk(), RunningMaximum()], ids=repr)
def test_the_check_passes_sound_processes(process, seed):
    assert tq.check_process(process, seed) is None


def entry(name, value):
    return EntryPoint(name, value, _registry.GROUP)


def test_a_broken_plugin_warns_and_leaves_the_others(monkeypatch):
    points = [entry("gone", "no_such_module:Model"), entry("odd", "math:pi")]
    with pytest.warns(UserWarning, match="Skipping plugin") as caught:
        found = _registry.discover([*points, entry("good", "treequant_plugins:GaussianModel")])
    assert len(caught) == 2
    monkeypatch.setattr(_registry, "installed", lambda: found)
    paths = random_walk(2).sample(20, 0)
    assert tq.StagewiseKWTree(model="good").fit(paths).topology_.n_leaves == 4
    with pytest.raises(ValueError, match="failed to load.*no_such_module"):
        tq.StagewiseKWTree(model="gone").fit(paths)


def test_a_name_clash_is_reported_and_neither_wins():
    points = [entry("walk", "treequant_plugins:GaussianModel"), entry("walk", "cases:CoinWalk")]
    with pytest.warns(UserWarning, match="ambiguous.*cases:walk, treequant_plugins:walk"):
        found = _registry.discover(points)
    assert found["walk"].target is None and found["cases:walk"].target is CoinWalk


def test_given_works_for_a_bare_sampler():
    process = RunningMaximum().with_labels(["walk", "top"], list("abcd"))
    rest = process.given(pd.DataFrame({"top": [5.0, 9.0], "walk": [5.0, 1.0]}))
    for stage in ([1.0, 9.0], pd.Series({"top": 9.0, "walk": 1.0})):
        assert process.given(stage).sample(9, 0)[:, 0, 1].min() == 9
    assert (rest.n_stages, rest.stage_labels) == (2, ("c", "d"))
    np.testing.assert_allclose(rest.sample(20_000, 0).mean(axis=0), [[1, 9], [1, 9]], atol=0.04)


def test_windows_end_at_the_last_observation():
    history = pd.DataFrame({"a": range(7), "b": range(10, 17)})
    paths = tq.Windows(3, step=3).fit_transform(history)
    assert paths.sel(component="b").values.tolist() == [[11, 12, 13], [14, 15, 16]]
    with pytest.raises(ValueError, match="fewer than one window of 8"):
        tq.Windows(8).fit(history)


def test_masks_are_honoured():
    data = np.ma.masked_equal([[19.0, 21], [20, -9999], [21, 19]], -9999)
    for make in (tq.make_fan, tq.StagewiseKWTree().fit, lambda x: GaussianProcess(x[1], np.eye(2))):
        with pytest.raises(ValueError, match="NaN"):
            make(data)
    assert BootstrapModel(1).fit(data[:, 1]).process_.sample(50, 0).min() == 19


def test_a_labelled_history_is_matched_by_its_labels():
    walk = random_walk(3).with_labels(stage_labels=["May", "June", "July"])
    rest = walk.given(pd.Series({"June": 5.0, "May": 1.0}))
    assert rest.gaussian_form.mean.item() == pytest.approx(5)
    with pytest.raises(ValueError, match="first stages are"):
        walk.given(pd.Series({"June": 5.0}))
    pair = leading_indicator(2).with_labels(["a", "b"]).given(pd.Series({"b": 1.0, "a": 7.0}))
    np.testing.assert_allclose(pair.gaussian_form.mean, [[3, 0.9]])


def test_the_kits_formulas_against_closed_forms():
    kit = tq.plugin_kit
    # Draws of 0 and 2: E|X - 3| is 2, and the one pair is 2 apart.
    assert kit.energy_scores(np.array([[0.0], [2]]), np.array([[3.0]])).tolist() == [1]
    # x is the first Hermite polynomial, and x**2 - 1 is sqrt(2) times the second.
    series = np.array([[1, 0], [0, np.sqrt(2)]])
    found = kit.mehler_covariance(series, series, np.full((2, 2), 0.3))
    np.testing.assert_allclose(found, np.diag([0.3, 2 * 0.3**2]))
    history = np.where(np.arange(10) == 5, np.nan, 1.0)[:, None]
    assert kit.rolling_origins(history, range(1, 10), 2, 10) == [1, 2, 3, 7, 8]
    assert kit.NormalScores([([-2.0, 2.0], [0.0, 8.0])])(np.array([[6.0]])).item() == 1


def test_a_docstring_gets_the_texts_that_are_known():
    class Documented:
        """A model.

        {horizon}
        {other}
        """

    text = documented(Documented).__doc__
    assert "horizon : int" in text and "{horizon}" not in text and "{other}" in text
