import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from treequant.numerics._ragged import offsets
from treequant.numerics.transport import _shortest_paths
from treequant.numerics.transport._discrete import transport, transport_blocks
from treequant.numerics.transport._shortest_paths import transport_many


def problem(rng, n, m, ties):
    cost = rng.integers(0, 3, (n, m)) * 1.0 if ties else rng.normal(size=(n, m))
    a, b = (rng.integers(1, 3, size) * 1.0 if ties else rng.random(size) for size in (n, m))
    return cost, a / a.sum(), b / b.sum()


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.integers(1, 300), st.integers(1, 14), st.booleans())
def test_value_plan_and_potentials_are_optimal(seed, n, m, ties):
    rng = np.random.default_rng(seed)
    cost, a, b = problem(rng, n, m, ties)
    (value,), (plan,), (v,) = transport_many(cost[None], b, rng.normal(size=(1, m)), a)
    assert value == pytest.approx(ot.emd2(a, b, cost - cost.min()) + cost.min(), abs=1e-11)
    assert plan.min() >= 0
    np.testing.assert_allclose(plan.sum(axis=1), a, atol=1e-13)
    np.testing.assert_allclose(plan.sum(axis=0), b, atol=1e-13)
    assert a @ (cost - v).min(axis=1) + b @ v == pytest.approx(value, abs=1e-11)


@pytest.mark.parametrize("ties", [False, True])
def test_blocks_of_all_sizes_match_pot(rng, ties):
    sizes = [np.array([1, 2, 3, 70, 5, 300]), np.array([2, 80, 1, 4])]
    rows, columns = map(offsets, sizes)
    cost = np.abs(problem(rng, rows[-1], columns[-1], ties)[0])
    a, b = ([problem(rng, size, 1, ties)[1] for size in side] for side in sizes)
    expected = [
        [ot.emd2(p, q, cost[i : i + len(p), j : j + len(q)].copy()) for j, q in zip(columns, b)]
        for i, p in zip(rows, a)
    ]
    found = transport_blocks(cost, rows, np.concatenate(a), columns, np.concatenate(b))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("last", [[1, 1, 1], [1, 1, 1.001]], ids=["even", "nearly even"])
def test_blocks_of_three_match_pot(rng, last):
    cost, first = rng.random((18, 18)), np.arange(0, 19, 3)
    a, b = np.full(18, 1 / 3), np.append(np.full(15, 1 / 3), np.divide(last, sum(last)))
    expected = [
        [ot.emd2(a[:3], b[j : j + 3], cost[i : i + 3, j : j + 3].copy()) for j in first[:-1]]
        for i in first[:-1]
    ]
    np.testing.assert_allclose(transport_blocks(cost, first, a, first, b), expected, atol=1e-14)


def test_an_unconverged_plan_is_an_error(rng, monkeypatch):
    emd = ot.emd
    monkeypatch.setattr(ot, "emd", lambda *args, **_: emd(*args, numItermax=2, log=True))
    with pytest.warns(UserWarning), pytest.raises(RuntimeError, match="no optimum"):
        transport(*problem(rng, 30, 30, False))


def test_tiny_masses_do_not_stall_the_compiled_solver(rng, monkeypatch):
    rows, columns = rng.normal(size=(1000, 3)), 1.3 * rng.normal(size=(50, 3))
    cost = ((rows[:, None] - columns) ** 2).sum(axis=2)
    demand = np.exp(-(columns**2).sum(axis=1) * rng.uniform(1, 2, (8, 1)))
    demand /= demand.sum(axis=1, keepdims=True)
    monkeypatch.setattr(_shortest_paths, "transport", None)  # no falling back on POT
    values = _shortest_paths.transport_many(np.tile(cost, (8, 1, 1)), demand)[0]
    np.testing.assert_allclose(values, [ot.emd2(np.full(1000, 1e-3), x, cost) for x in demand])
