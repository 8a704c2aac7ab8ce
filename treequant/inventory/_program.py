"""The linear program (18) on a tree."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from treequant._support._checks import Array
from treequant._support._tasks import interruptibly
from treequant.inventory._terms import Terms


@dataclass(frozen=True)
class Program:
    """Variables: orders at inner nodes, then stock and shortage at all nodes but the root."""

    cost: Array
    balance: sparse.csr_array
    demand: Array
    storage: sparse.csr_array | None
    capacity: Array | None
    unit: float  # of quantity, since the solver's tolerances are absolute

    @classmethod
    def build(
        cls, terms: Terms, parent: Array, stage: Array, probability: Array, value: Array
    ) -> "Program":
        """Assemble the program from a tree's arrays."""
        nodes = len(parent) - 1
        inner = int(parent[-1]) + 1
        products = value.shape[1]
        row = stage[1:] - 1
        unit = float(np.abs(value[1:]).max()) or 1.0
        # Even an impossible node should get sensible decisions.
        weight = np.maximum(probability / probability[inner:].mean(), 1e-7)[:, None]
        salvage = terms.retention[row] * (stage[1:, None] == stage[-1])
        cost = [
            np.tile(weight[:inner], products),
            -weight[1:] * salvage,
            weight[1:] * terms.rush_price[row],
        ]

        # What is on hand after each inner node's order: the order, and the stock retained.
        size, held = nodes * products, (inner - 1) * products
        retained = (
            sparse.diags_array(
                terms.retention[row[: inner - 1]].ravel(),
                offsets=-products,
                shape=(inner * products, size),
            )
            if held
            else sparse.csr_array((products, size))
        )
        empty = sparse.csr_array((inner * products, size))
        own = sparse.eye_array(size, format="csr")
        on_hand = sparse.hstack([sparse.eye_array(inner * products), retained, empty], format="csr")
        inherited = on_hand[(parent[1:, None] * products + np.arange(products)).ravel()]
        balance = inherited + sparse.hstack([empty.T, -own, own], format="csr")
        storage, capacity = None, None
        if terms.capacity is not None:
            storage = (
                sparse.kron(sparse.eye_array(inner), np.ones((1, products)), format="csr") @ on_hand
            )
            capacity = terms.capacity[stage[:inner]] / unit
        return cls(
            np.concatenate(cost).ravel(), balance, value[1:].ravel() / unit, storage, capacity, unit
        )

    def solve(self) -> Array:
        """Return the optimal variables."""
        options = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}
        result = interruptibly(
            lambda: linprog(
                self.cost, self.storage, self.capacity, self.balance, self.demand, options=options
            )
        )
        if result.status == 2:
            raise ValueError("No plan fits the capacity: negative demand leaves too much stock.")
        if result.status != 0:
            raise RuntimeError(f"HiGHS found no optimum: {result.message}")
        return result.x.clip(0) * self.unit
