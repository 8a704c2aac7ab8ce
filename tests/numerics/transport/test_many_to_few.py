import numpy as np
import ot
import pytest

from treequant.numerics.transport import _many_to_few
from treequant.numerics.transport._discrete import transport
from treequant.numerics.transport._many_to_few import _doubtful, transport_to_few


@pytest.mark.parametrize("kind", ["smooth", "tied", "sorted", "far"])
@pytest.mark.parametrize("columns", [1, 2, 13])
def test_the_value_is_pot_s(rng, kind, columns):
    points, targets = rng.normal(size=(4000, 2)), rng.normal(size=(columns, 2))
    points = {"tied": points.round(), "sorted": np.sort(points, axis=0)}.get(kind, points)
    cost = ot.dist(points, targets + 30 * (kind == "far"))
    supply = rng.random(4000) ** 3 * (rng.random(4000) < 0.9)
    demand = rng.dirichlet(np.ones(columns))
    demand[3:4] = 0
    supply, demand = supply / supply.sum(), demand / demand.sum()
    expected = ot.emd2(supply, demand, cost, numItermax=10**8)
    assert transport_to_few(cost, supply, demand) == pytest.approx(expected, rel=1e-9)


def test_equal_rows_never_reach_the_solver(rng, monkeypatch):
    def solve(cost, *masses):
        assert len(np.unique(cost, axis=0)) == len(cost)
        return transport(cost, *masses)

    monkeypatch.setattr(_many_to_few, "transport", solve)
    cost = ot.dist(rng.poisson(3, (3000, 2)), rng.poisson(3, (5, 2)) + rng.random((5, 2)))
    supply, demand = rng.dirichlet(np.ones(3000)), rng.dirichlet(np.ones(5))
    assert transport_to_few(cost, supply, demand) == pytest.approx(ot.emd2(supply, demand, cost))


def test_each_column_keeps_part_of_its_demand_for_the_doubtful_rows(rng):
    choice, margin = rng.integers(3, size=300), rng.random(300)
    supply, demand = np.full(300, 1 / 300), np.array([0.15, 0.35, 0.5])
    is_open = _doubtful(choice, margin, supply, demand, 0.2)
    for column in range(3):
        rows = np.flatnonzero(choice == column)
        surest = rows[np.argsort(-margin[rows])][: int(0.9 * demand[column] * 300 + 1e-6)]
        sure = surest[margin[surest] > np.quantile(margin, 0.2)]
        assert abs((~is_open[rows]).sum() - len(sure)) <= 1  # the last may fall to rounding
