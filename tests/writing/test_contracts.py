"""What other programs expect of our files and estimators."""

import json

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import treequant as tq
from cases import lattice_of

pytestmark = pytest.mark.filterwarnings("ignore:The lattice keeps")


def test_a_lattice_with_several_first_nodes_is_read(tmp_path):
    nodes = {
        "1": {"stage": 0, "state": {"flow": 1}, "successors": {"3": 0.25, "4": 0.75}},
        "2": {"stage": 0, "state": {"flow": 2}, "successors": {"4": 1}},
        "3": {"stage": 1, "state": {"flow": 3}, "successors": {}},
        "4": {"stage": 1, "state": {"flow": 4}, "successors": {}},
    }
    (tmp_path / "a.lattice.json").write_text(json.dumps(nodes))
    graph = tq.to_sddp(tq.load(tmp_path / "a.lattice.json"))
    assert graph["transition_matrices"] == [[[0.5, 0.5]], [[0.25, 0.75], [0, 1]]]
    assert graph["states"] == [[[1], [2]], [[3], [4]]]


def test_what_other_programs_may_misread_is_told(tmp_path):
    with pytest.warns(UserWarning, match="does not find as zero"):
        tq.to_mspformat(lattice_of([[1.0]], [[1.0]]))
    tree = tq.make_tree([-1, 0], [1, 1], [0, 1])
    with pytest.warns(UserWarning, match="reads a random bound"):
        tq.write_smps(tree, tmp_path / "a.sto", {(1, 0): ("UP", "BND", "X")}, ["T0", "T1"])


@pytest.mark.parametrize("kind", [tq.StagewiseKWTree, tq.MarkovLattice, tq.NestedDistanceLattice])
def test_a_weight_in_a_score_counts_as_repeating_the_path(rng, kind):
    paths, times = rng.normal(size=(30, 2)), rng.integers(4, size=30)
    estimator = kind(3, n_samples=500, random_state=0).fit(paths)
    repeated = estimator.score(paths.repeat(times, axis=0))
    assert estimator.score(paths, sample_weight=times) == pytest.approx(repeated)
    with pytest.raises(ValueError, match="sample_weight needs paths"):
        estimator.score(estimator.process_, sample_weight=times)


def test_a_weighted_search_is_scored_with_its_weights(rng):
    paths, weights = rng.normal(size=(40, 2)), rng.random(40) ** 4
    seen, unseen = np.arange(25), np.arange(25, 40)
    estimator = tq.StagewiseKWTree(2, model="empirical", random_state=0)
    search = GridSearchCV(estimator, {}, cv=[(seen, unseen)]).fit(paths, sample_weight=weights)
    estimator.fit(paths[seen], sample_weight=weights[seen])
    assert search.best_score_ == estimator.score(paths[unseen], sample_weight=weights[unseen])
