"""Slow, plain implementations that share no code with the library."""

import numpy as np
import ot
from scipy.optimize import linprog

import treequant as tq


def _arrays(tree):
    parent = tree.parent.values
    children = [np.flatnonzero(parent == node) for node in range(len(parent))]
    return children, tree.conditional_probability.values, tree.value.values


def recursive_distance(a, b, order):
    """Recursion (4), with POT at every pair of nodes."""
    (kids_a, p, x), (kids_b, q, y) = _arrays(a), _arrays(b)

    def cost(m, n):
        rows, columns = kids_a[m], kids_b[n]
        matrix = np.linalg.norm(x[rows, None] - y[columns], axis=2) ** order
        if len(kids_a[rows[0]]):
            matrix += [[cost(i, j) for j in columns] for i in rows]
        return ot.emd2(p[rows], q[columns], matrix, check_marginals=False, center_dual=False)

    return cost(0, 0) ** (1 / order)


def scenario_costs(a, b, order):
    x, y = (tq.scenarios(tree).value.values for tree in (a, b))
    return (np.linalg.norm(x[:, None] - y, axis=3) ** order).sum(axis=2)


def program_distance(a, b, order):
    """Definition 1 as one linear program over pairs of scenarios."""
    nodes = [np.pad(tq.scenarios(tree).node.values, ((0, 0), (1, 0))) for tree in (a, b)]
    rows = [np.ones(len(nodes[0]) * len(nodes[1]))]
    for side, tree in enumerate((a, b)):
        own, other = nodes[side], nodes[1 - side]
        for t in range(1, own.shape[1]):
            for child in np.unique(own[:, t]):
                share = tree.conditional_probability.values[child]
                row = (own[:, t] == child) - share * (own[:, t - 1] == tree.parent.values[child])
                for partner in np.unique(other[:, t - 1]):
                    block = np.outer(row, other[:, t - 1] == partner)
                    rows.append((block.T if side else block).ravel())
    right = np.eye(len(rows))[0]
    result = linprog(scenario_costs(a, b, order).ravel(), A_eq=np.array(rows), b_eq=right)
    return max(result.fun, 0) ** (1 / order)


def numpy_descent(scenarios, nodes, samples):
    """Algorithm 1's steps for order 2, on one subtree's scenario matrix, moving its first stage."""
    z, visits = scenarios.copy(), np.zeros(len(scenarios))
    groups = [np.flatnonzero(nodes[:, 0] == node) for node in nodes[:, 0]]
    for k, sample in enumerate(samples, start=1):
        nearest = ((z - sample) ** 2).sum(axis=(1, 2)).argmin()
        group = groups[nearest]
        z[group, 0] -= (z[nearest, 0] - sample[0]) / (len(group) * k**0.75)
        visits[nearest] += 1
    return z, visits


def family_moments(tree):
    """Yield each inner node's history, and its children's mean and variances."""
    parent, p, value = tree.parent.values, tree.conditional_probability.values, tree.value.values
    for node in range(parent[-1] + 1):
        path, own = [], node
        while own:
            path, own = [value[own], *path], parent[own]
        mass, points = p[parent == node], value[parent == node]
        history = np.reshape(path, (1, len(path), value.shape[1]))
        yield history, mass @ points, mass @ (points - mass @ points) ** 2


def stage_moments(tree):
    """Return each stage's unconditional mean and covariance."""
    stage, mass, value = tree.stage.values, tree.probability.values, tree.value.values
    laws = [(value[stage == t], mass[stage == t]) for t in range(1, stage[-1] + 1)]
    covs = [np.atleast_2d(np.cov(x.T, aweights=p, ddof=0)) for x, p in laws]
    return np.array([p @ x for x, p in laws]), np.array(covs)


def unrolled(lattice):
    """Return the tree with a node for each way through a lattice."""
    parent, mass, value, last = [-1], [1.0], [lattice.value.values[0, 0]], [(0, 0)]
    for matrix, values in zip(lattice.transition.values, lattice.value.values):
        following = []
        for node, state in last:
            for target in np.flatnonzero(matrix[state]):
                following.append((len(parent), target))
                parent.append(node)
                mass.append(matrix[state, target])
                value.append(values[target])
        last = following
    return tq.make_tree(parent, mass, value)
