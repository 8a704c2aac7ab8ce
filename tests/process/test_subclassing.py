"""A plugin's author knows only the public names, so all others are theirs to use."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import treequant as tq
from treequant_plugins import GaussianProcess


@pytest.mark.parametrize(("base", "inherited"), [(tq.Model, BaseEstimator), (tq.Process, object)])
def test_a_base_class_takes_no_private_name_that_a_subclass_might(base, inherited):
    ours = ("__", "_Model__", "_treequant", "_abc")
    taken = set(dir(base)) - set(dir(inherited))
    assert not [name for name in taken if name.startswith("_") and not name.startswith(ours)]


class LastValue(tq.Model):
    def __init__(self, horizon=None):
        self.horizon = horizon

    def learn(self, paths):
        self._season = self._seasonal = self._past = self._continued = "the plugin's"
        return GaussianProcess(np.full(self.horizon, paths[0, -1, 0]), np.eye(self.horizon))


class WithItsOwnFit(LastValue):
    def fit(self, X, y=None):
        self.process_ = self.learn(np.reshape(X, (1, -1, 1)))
        return self


@pytest.mark.parametrize("kind", [LastValue, WithItsOwnFit])
def test_a_model_of_a_history_keeps_its_private_attributes(kind, rng):
    history = rng.normal(size=(200, 1))
    fitted = tq.NestedDistanceTree(1, model=kind(horizon=2)).fit(history)
    np.testing.assert_allclose(fitted.tree_["value"][1:, 0], history[-1, 0])
    assert fitted.model_._season == fitted.model_._past == "the plugin's"


def test_such_a_model_is_scored_on_later_origins(rng):
    history = rng.normal(size=(60, 1))
    assert -3 < LastValue(2).fit(history[:50]).score(history[50:]) < 0
