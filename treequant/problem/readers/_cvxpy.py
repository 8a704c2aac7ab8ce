"""Reading a CVXPY model."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import hstack, index, reshape, transpose, vstack
from cvxpy.lin_ops.lin_utils import get_id
from scipy import sparse

from treequant._support._checks import Array
from treequant.problem.programs._program import Entries, Program, Solver
from treequant.problem.programs._through_cvxpy import CvxpyModel
from treequant.problem.readers._reading import cvxpy_knows
from treequant.problem.readers._submodel import Submodel, flattened

# The atoms that only pick or arrange the elements of variables.
_SELECTIONS = (
    index.index,
    index.special_index,
    reshape.reshape,
    transpose.transpose,
    hstack.Hstack,
    vstack.Vstack,
)
# With any other attribute, such as `symmetric`, a variable's elements are not columns of its own.
_PLAIN_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "boolean", "integer", "bounds"}


class Reader(Submodel):
    """A linear or piecewise linear model becomes a matrix. A convex one is copied, for CVXPY."""

    def __init__(self, model: Any, groups: Sequence[Any], solver: Solver) -> None:
        _check(model)
        selections = [list(flattened(group, _is_selection, "CVXPY")) for group in groups]
        listed = [x for group in selections for chosen in group for x in chosen.variables()]
        others = sorted(model.variables(), key=lambda variable: variable.id)
        variables = list({variable.id: variable for variable in listed + others}.values())
        self._constraints: list[Any] = []
        is_plain = all(_attributes(x).keys() <= _PLAIN_ATTRIBUTES for x in variables)
        if is_plain and model.is_lp() and (solver.is_highs or not cvxpy_knows(solver.name)):
            self.program, starts = self._linear(model, variables)
        else:
            self.program, starts = _native(model, variables)
        columns = {
            x.id: (start + np.arange(x.size)).reshape(x.shape, order="F")
            for x, start in zip(variables, starts)
        }
        self.groups = [
            [column for chosen in group for column in _selected(chosen, columns).ravel().tolist()]
            for group in selections
        ]
        self._names = {
            int(column): f"{name}[{','.join(map(str, place))}]" if place else name
            for variable, name in zip(variables, _names(variables))
            for place, column in np.ndenumerate(columns[variable.id])
        }
        self.variables = list(self._names)

    def variable_name(self, column: int) -> str:
        """Return a name like Pyomo's, such as ``held[0,1]``."""
        return self._names[column]

    def constraint_name(self, row: int) -> str:
        """Return the constraint's place in the user's list."""
        number = self._constraints[row]
        return "within one of its expressions" if number is None else f"number {number} (from 0)"

    def _linear(self, model: Any, variables: list[Any]) -> tuple[Program, list[int]]:
        """Return CVXPY's own matrix, and the first column of each variable."""
        used = {variable.id for variable in model.variables()}
        idle = [0 * cp.sum(variable) for variable in variables if variable.id not in used]
        problem = cp.Problem(cp.Minimize(sum(idle, _cost(model))), model.constraints)
        as_linear = {"use_quad_obj": False}  # else CVXPY 1.8 gives a quadratic program's parts
        with np.errstate(invalid="ignore"):  # CVXPY multiplies infinite bounds by zero
            data, _, inverse = problem.get_problem_data(
                cp.HIGHS, ignore_dpp=True, solver_opts=as_linear
            )
        cost, side, canonical = data["c"], data["b"], data["param_prob"]

        low, high = np.full(len(cost), -np.inf), np.full(len(cost), np.inf)
        low = low if data["lower_bounds"] is None else np.array(data["lower_bounds"], dtype=float)
        high = high if data["upper_bounds"] is None else np.array(data["upper_bounds"], dtype=float)
        binary = data["bool_vars_idx"]
        low[binary], high[binary] = low[binary].clip(0), high[binary].clip(max=1)
        is_integer = np.zeros(len(cost), dtype=bool)
        is_integer[[*binary, *data["int_vars_idx"]]] = True

        matrix = sparse.coo_array(data["A"])
        entries = Entries.of(matrix.row, matrix.col, matrix.data).summed()
        row_low = np.where(np.arange(len(side)) < data["dims"].zero, side, -np.inf)
        numbers = {constraint.id: number for number, constraint in enumerate(model.constraints)}
        self._constraints = [
            numbers.get(x.id) for x in canonical.constraints for _ in range(x.size)
        ]

        constant = float(inverse[-1]["offset"])
        program = Program(low, high, is_integer, cost, constant, entries, row_low, side)
        return program.checked(), [canonical.var_id_to_col[x.id] for x in variables]


def _native(model: Any, variables: list[Any]) -> tuple[Program, list[int]]:
    """Return a copy with variables of its own, and the first column of each."""
    copies = {id(x): cp.Variable(x.shape, **_attributes(x)) for x in variables}
    replaced = copies | {id(x): cp.Constant(x.value) for x in model.parameters()}
    constraints = [constraint.tree_copy(replaced) for constraint in model.constraints]
    for constraint in constraints:  # CVXPY tells constraints apart by this number
        constraint.constr_id = get_id()
    *starts, size = np.cumsum([0] + [variable.size for variable in variables]).tolist()
    cost = cp.reshape(_cost(model).tree_copy(replaced), (), order="F")
    native = CvxpyModel(np.arange(size), size, list(copies.values()), constraints, cost)
    low, high, is_integer = map(np.concatenate, zip(*map(_domain, variables)))
    return Program.around(native, low, high, is_integer), starts


def _domain(variable: Any) -> tuple[Array, Array, Array]:
    """Return the bounds that a variable's sign gives its elements, and which must be whole."""
    low = np.full(variable.size, 0.0 if variable.is_nonneg() else -np.inf)
    high = np.full(variable.size, 0.0 if variable.is_nonpos() else np.inf)
    is_integer = np.zeros(variable.shape or 1, dtype=bool)
    for places in (variable.boolean_idx, variable.integer_idx):
        if len(places):
            is_integer[tuple(places)] = True
    return low, high, is_integer.ravel(order="F")


def _check(model: Any) -> None:
    if not isinstance(model, cp.Problem):
        raise ValueError(f"A CVXPY model must be a Problem, not a {type(model).__name__}.")
    if not model.is_dcp():
        raise ValueError(
            "The model does not follow CVXPY's rules for convex programs (DCP). Rewrite it so "
            "that it does, or write it in Pyomo for a nonlinear solver."
        )
    if unset := [x.name() for x in model.parameters() if x.value is None]:
        raise ValueError(f"The model's parameter {unset[0]} has no value. Give it one.")
    for variable in model.variables():
        if variable.is_complex():
            raise ValueError(f"The variable {variable.name()} is complex. Use two real ones.")
        if any(isinstance(x, cp.Expression) for x in _attributes(variable).get("bounds", ())):
            raise ValueError(
                f"The bounds of {variable.name()} are expressions. Write them as constraints."
            )


def _cost(model: Any) -> Any:
    objective = model.objective
    return -objective.expr if isinstance(objective, cp.Maximize) else objective.expr


def _attributes(variable: Any) -> dict[str, Any]:
    return {name: x for name, x in variable.attributes.items() if x is not None and x is not False}


def _is_selection(thing: Any) -> bool:
    """Tell whether something is a variable, or some elements of variables."""
    if isinstance(thing, _SELECTIONS):
        return all(map(_is_selection, thing.args))
    return isinstance(thing, cp.Variable)


def _selected(selection: Any, columns: dict[int, Array]) -> Array:
    if isinstance(selection, cp.Variable):
        return columns[selection.id]
    return np.asarray(selection.numeric([_selected(x, columns) for x in selection.args]), np.int64)


def _names(variables: list[Any]) -> list[str]:
    """Name variables. CVXPY's own numbers change with each call, so the unnamed are counted."""
    names = [
        f"var{place}" if x.name() == f"var{x.id}" else x.name() for place, x in enumerate(variables)
    ]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two variables are named {repeated[0]!r}. Rename one.")
    return names
