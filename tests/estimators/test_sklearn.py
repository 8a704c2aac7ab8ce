import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import treequant as tq
import treequant_plugins as plugins
from cases import ELNINO, figure_2, leading_indicator

pytestmark = pytest.mark.filterwarnings("ignore:At stage", "ignore:The lattice keeps")


class LiftedLognormalModel(plugins.LognormalModel):
    """scikit-learn's "positive" test data hold a zero, which has no logarithm; lift it."""

    def learn(self, paths):
        return super().learn(np.where(paths == 0, 1e-3, paths))


class QuickAutoModel(plugins.AutoModel):
    """Two of the candidates show the same behaviour as six, in a tenth of the time."""

    def _candidates(self, paths, support):
        candidates = super()._candidates(paths, support)
        return {name: candidates[name] for name in ("gaussian", "bootstrap")}


class Unnamed(tq.Problem):
    def __repr__(self):  # a test's name must not hold its functions' addresses
        return "problem"


def mean_of(tree):
    return float(tree.value.mean())


def squared_error(mean, paths):
    return ((paths.values - mean) ** 2).sum(axis=(1, 2))


CHECKED = [
    tq.MonteCarloTree(),
    tq.StagewiseKWTree(),
    tq.ForwardBackwardTree(n_samples=50),
    tq.NestedDistanceTree(),
    tq.ProblemDrivenTree(3, problem=Unnamed(mean_of, squared_error), rounds=3),
    tq.MarkovLattice(3, n_samples=500),
    tq.NestedDistanceLattice(3, n_samples=500),
    tq.Windows(1),
    plugins.GaussianModel(),
    LiftedLognormalModel(),
    plugins.GaussianMixtureModel(),
    plugins.KernelModel(),
    plugins.VARModel(),
    plugins.CopulaModel(),
    plugins.BootstrapModel(),
    QuickAutoModel(),
]


def expected_failures(estimator):
    one_series = dict.fromkeys(["check_fit1d", "check_fit2d_predict1d"], "one series may be 1-D")
    if isinstance(estimator, tq.Windows):
        return one_series
    shorter = [
        "check_fit2d_predict1d",
        "check_n_features_in_after_fitting",
        "check_transformer_general",
    ]
    return dict.fromkeys(shorter, "paths may stop midway") if hasattr(estimator, "predict") else {}


@pytest.mark.parametrize("estimator", CHECKED[:7], ids=lambda x: type(x).__name__)
def test_predict_and_transform_take_the_same_paths(rng, estimator):
    paths = pd.DataFrame(rng.normal(size=(60, 3)).cumsum(axis=1), columns=["a", "b", "c"])
    fitted = clone(estimator).set_params(random_state=0)
    whole = fitted.fit_transform(paths)
    np.testing.assert_array_equal(whole, fitted.transform(paths))
    result = fitted.tree_ if hasattr(fitted, "tree_") else fitted.lattice_
    for stages in (1, 2):
        frame = paths.iloc[:, :stages]
        for given in (frame, frame.to_numpy()):
            np.testing.assert_array_equal(fitted.predict(given), fitted.predict(frame))
            if "block" not in result.coords:
                np.testing.assert_array_equal(fitted.transform(given), whole[:, :stages])
    for method in (fitted.predict, fitted.transform):
        with pytest.raises(ValueError, match="there are only 3"):
            method(np.ones((5, 4)))


@pytest.mark.filterwarnings("ignore:At stage", "ignore:The data never")
@parametrize_with_checks(CHECKED, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def years():
    return pd.read_csv(ELNINO, index_col="YEAR")


def test_searching_estimators_branchings_and_models(years):
    grid = [
        {
            "tree": [tq.MonteCarloTree(random_state=0), tq.StagewiseKWTree()],
            "tree__branching": [1, 3],
        },
        {"tree__model": ["lognormal", "kernel"]},
        {"tree__model": [plugins.GaussianMixtureModel()], "tree__model__n_components": [1, 2]},
    ]
    pipeline = Pipeline([("tree", tq.StagewiseKWTree(random_state=0))])
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(years.iloc[:, :3])
    assert isinstance(search.best_params_["tree"], tq.StagewiseKWTree)
    assert search.best_params_["tree__branching"] == 3


def test_cross_validation_of_labelled_paths():
    paths = xr.DataArray(leading_indicator(2).sample(90, 0), dims=("path", "stage", "component"))
    scores = cross_val_score(tq.NestedDistanceTree(3), paths, cv=3, error_score="raise")
    held = tq.tracking_error(tq.NestedDistanceTree(3).fit(paths[30:]).tree_, paths[:30])
    assert scores[0] == pytest.approx(-float(held.tracking_error))


def test_a_process_passes_through_a_pipeline():
    pipeline = make_pipeline(FunctionTransformer(), tq.Windows(3), tq.StagewiseKWTree(3))
    assert pipeline.fit(figure_2()).score(figure_2()) == pytest.approx(-0.646825, abs=1e-6)


def test_clone_and_pickle(years):
    topology = tq.Topology.from_children([2, [1, 3]])
    fitted = tq.StagewiseKWTree(topology, model="kernel", random_state=0).fit(years.iloc[:, :2])
    xr.testing.assert_identical(clone(fitted).fit(years.iloc[:, :2]).tree_, fitted.tree_)
    copy = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(copy.process_.sample(5, 0), fitted.process_.sample(5, 0))
    assert copy.tree_.stage_label.values.tolist() == ["JAN", "FEB"]


def test_data_arrays_are_read_by_name():
    coordinates = {"component": ["MW", "EUR"], "stage": pd.date_range("2030-01-01", periods=3)}
    paths = xr.DataArray(
        leading_indicator(3).sample(50, 0), coordinates, ("path", "stage", "component")
    )
    fitted = tq.StagewiseKWTree().fit(paths.transpose("component", "path", "stage"))
    np.testing.assert_array_equal(
        fitted.tree_.value, tq.StagewiseKWTree().fit(paths.values).tree_.value
    )
    assert fitted.tree_.component.values.tolist() == ["MW", "EUR"]
    assert fitted.tree_.stage_label.values[-1] == "2030-01-03"
    np.testing.assert_array_equal(
        fitted.predict(paths.isel(component=[1, 0])), fitted.predict(paths)
    )
    frame = paths.to_series().unstack(["component", "stage"])
    np.testing.assert_array_equal(fitted.predict(frame), fitted.predict(paths))
    with pytest.raises(ValueError, match="components differ"):
        fitted.predict(paths.values[..., :1])
    with pytest.raises(ValueError, match="Cannot tell which"):
        fitted.predict(paths.rename(path="a", stage="b"))


def test_predict_and_transform_do_not_look_ahead(years):
    fitted, paths = tq.StagewiseKWTree(2).fit(years.values[:, :4]), years.values[:, :4].copy()
    before = fitted.transform(paths)
    np.testing.assert_array_equal(
        fitted.tree_.value.values[fitted.predict(paths), 0], before[:, -1]
    )
    paths[:, 2:] += 50
    np.testing.assert_array_equal(fitted.transform(paths)[:, :2], before[:, :2])


def test_a_simulator_is_learnt_by_the_model():
    fitted = tq.StagewiseKWTree(3, random_state=0).fit(lambda n, rng: figure_2().sample(n, rng))
    assert -fitted.score(figure_2()) == pytest.approx(0.646825, rel=0.01)
    with pytest.raises(ValueError, match="simulator was asked for"):
        fitted.fit(lambda n, rng: rng.normal(size=(3, n)))


@pytest.mark.parametrize("last", [tq.StagewiseKWTree(), tq.MarkovLattice(3, n_samples=500)])
def test_a_pipeline_gives_named_tables(years, last):
    same = FunctionTransformer(feature_names_out="one-to-one")
    pipeline = make_pipeline(same, clone(last)).fit(months := years.iloc[:, :3])
    plain, table = (
        pipeline.transform(months),
        pipeline.set_output(transform="pandas").transform(months),
    )
    pd.testing.assert_frame_equal(table, pd.DataFrame(plain, months.index, months.columns))
    assert pipeline.get_feature_names_out().tolist() == ["JAN", "FEB", "MAR"]

    pipeline = make_pipeline(tq.Windows(2), clone(last)).fit(months)
    plain, table = (
        pipeline.transform(months),
        pipeline.set_output(transform="pandas").transform(months),
    )
    assert table["2 FEB"].tolist() == plain[:, 1, 1].tolist()
    assert pipeline.get_feature_names_out().tolist() == table.columns.tolist()
