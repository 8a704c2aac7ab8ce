"""The linear program (18) on a tree."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from treequant._support._checks import Array
from treequant._support._tasks import interruptibly
from treequant.inventory._terms import Terms


@dataclass(frozen=True)
class InventoryProgram:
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
    ) -> "InventoryProgram":
        """Assemble the program from a tree's arrays."""
        inner = int(parent[-1]) + 1
        products = value.shape[1]
        unit = float(np.abs(value[1:]).max()) or 1.0
        on_hand = _on_hand(terms, stage, inner)

        # What the parent has on hand, less the stock, plus the shortage, is the demand.
        inherited = on_hand[(parent[1:, None] * products + np.arange(products)).ravel()]
        identity = sparse.eye_array(value[1:].size, format="csr")
        no_orders = sparse.csr_array((value[1:].size, inner * products))
        balance = inherited + sparse.hstack([no_orders, -identity, identity], format="csr")

        storage, capacity = None, None
        if terms.capacity is not None:
            total = sparse.kron(sparse.eye_array(inner), np.ones((1, products)), format="csr")
            storage = total @ on_hand
            capacity = terms.capacity[stage[:inner]] / unit
        cost = _costs(terms, stage, probability, inner)
        return cls(cost, balance, value[1:].ravel() / unit, storage, capacity, unit)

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


def _costs(terms: Terms, stage: Array, probability: Array, inner: int) -> Array:
    # Even an impossible node should get sensible decisions.
    weight = np.maximum(probability / probability[inner:].mean(), 1e-7)[:, None]
    row = stage[1:] - 1
    salvage = terms.retention[row] * (stage[1:, None] == stage[-1])
    orders = np.tile(weight[:inner], terms.retention.shape[1])
    stock = -weight[1:] * salvage
    shortage = weight[1:] * terms.rush_price[row]
    return np.concatenate([orders, stock, shortage]).ravel()


def _on_hand(terms: Terms, stage: Array, inner: int) -> sparse.csr_array:
    """Return the rows that add each inner node's order to the stock that it retains."""
    products = terms.retention.shape[1]
    shape = inner * products, (len(stage) - 1) * products
    kept = terms.retention[stage[1:inner] - 1].ravel()
    # The root has no stock, so each node's row lies one node below its column.
    columns = np.arange(len(kept))
    retained = sparse.csr_array((kept, (columns + products, columns)), shape)
    orders = sparse.eye_array(inner * products)
    return sparse.hstack([orders, retained, sparse.csr_array(shape)], format="csr")
