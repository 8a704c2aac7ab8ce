"""Reading a Pyomo model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.repn import generate_standard_repn

from treequant._support._checks import Array
from treequant.problem.programs._program import Entries, Program, Solver
from treequant.problem.programs._through_pyomo import PyomoModel
from treequant.problem.readers._submodel import Submodel, flattened

# Solvers' interfaces pass over these without a word. Each has a transformation that removes it.
_TRANSFORMATIONS = {
    "Disjunction": "gdp.bigm",
    "Disjunct": "gdp.bigm",
    "LogicalConstraint": "contrib.logical_to_disjunctive",
    "Complementarity": "mpec.simple_disjunction",
    "Arc": "network.expand_arcs",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
}
_SUMS = (numeric_expr.LinearExpression, numeric_expr.SumExpression)
_PLAIN_NUMBERS = (float, int)


class _NotLinearError(Exception):
    """A model holds something that a matrix cannot."""


class Reader(Submodel):
    """A linear model becomes a matrix. Any other is copied, for Pyomo's own interface."""

    def __init__(self, model: Any, groups: Sequence[Any], solver: Solver) -> None:
        self._model = model  # its variables have names only while it lives
        parts = _Components(model, solver)
        self._variables, self._constraints = parts.variables, parts.constraints
        self._column = {id(variable): index for index, variable in enumerate(self._variables)}
        self.groups = [self._columns(list(single_variables(group))) for group in groups]
        try:
            if parts.needs_pyomo:
                raise _NotLinearError
            self.program = self._linear(parts.objective)
        except _NotLinearError:
            self.program = self._native(model, parts.objective)
        self.variables = range(len(self._variables))

    def variable_name(self, column: int) -> str:
        """Return Pyomo's name, with numpy's strings and numbers as plain ones."""
        return _name(self._variables[column])

    def constraint_name(self, row: int) -> str:
        """Return Pyomo's name."""
        return _name(self._constraints[row])

    def _columns(self, variables: list[Any]) -> list[int]:
        try:
            return [self._column[id(variable)] for variable in variables]
        except KeyError:  # some lie in a block that is switched off, as a transformed Disjunct is
            for variable in variables:
                if id(variable) not in self._column:
                    self._column[id(variable)] = len(self._variables)
                    self._variables.append(variable)
            return self._columns(variables)

    def _linear(self, objective: Any) -> Program:
        terms = _Terms()
        ends, bounds = [], []
        for constraint in self._constraints:
            bounds.append(terms.add_constraint(constraint))
            ends.append(len(terms.slopes))
        in_rows = len(terms.slopes)
        constant = terms.add(objective.expr, float(objective.sense))
        column = np.array(self._columns(terms.variables), dtype=np.int64)
        value = np.array(terms.slopes, dtype=float)
        row = np.searchsorted(ends, np.arange(in_rows), side="right")
        entries = Entries(row, column[:in_rows], value[:in_rows]).summed()
        cost = np.bincount(column[in_rows:], value[in_rows:], len(self._variables)).astype(float)
        row_low, row_high = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()
        domains = _domains(self._variables)
        return Program(*domains, cost, constant, entries, row_low, row_high).checked()

    def _native(self, model: Any, objective: Any) -> Program:
        copies: dict[int, Any] = {}
        block = model.clone(copies)
        free = [index for index, x in enumerate(self._variables) if not x.fixed]
        if strangers := [x for x in self._variables if id(x) not in copies]:
            raise ValueError(f"The variable {_name(strangers[0])} belongs to another model.")
        variables = [copies[id(self._variables[index])] for index in free]
        copies[id(objective)].deactivate()
        cost = int(objective.sense) * copies[id(objective)].expr
        columns = np.array(free, dtype=np.int64)
        native = PyomoModel(columns, len(self._variables), block, variables, cost)
        return Program.around(native, *_domains(self._variables))


class _Components:
    """The active parts of a model, once it is known to hold nothing that would be ignored."""

    def __init__(self, model: Any, solver: Solver) -> None:
        if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
            raise ValueError(
                f"A Pyomo model must be a ConcreteModel, not a {type(model).__name__}. For an "
                "AbstractModel, return its create_instance()."
            )
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self.needs_pyomo = False
        self._objectives: list[Any] = []
        self._solver = solver
        self._add_block(model)
        if (count := len(self._objectives)) != 1:
            raise ValueError(f"The model needs one active objective, but has {count}.")
        self.objective = self._objectives[0]

    def _add_block(self, block: Any) -> None:
        for component in block.component_map(active=True).values():
            kind = component.ctype
            if kind is pyo.Var:
                self.variables += component.values()
            elif kind is pyo.Constraint:
                self.constraints += [x for x in component.values() if x.active]
            elif kind is pyo.Objective:
                self._objectives += [x for x in component.values() if x.active]
            elif kind is pyo.Block:
                for inner in component.values():
                    if inner.active:
                        self._add_block(inner)
            elif kind is pyo.SOSConstraint:
                self.needs_pyomo = True
            elif kind is pyo.Suffix:  # hints for another solver, such as priorities
                is_exported = component.export_enabled() and len(component) > 0
                self.needs_pyomo |= is_exported and not self._solver.is_highs
            else:
                _refuse_if_ignored(component)


def _refuse_if_ignored(component: Any) -> None:
    """Raise if a component restricts the model in a way that no solver would be told of."""
    kind = component.ctype.__name__
    if isinstance(component, ActiveComponent):
        members = component.values() if component.is_indexed() else [component]
        if not any(getattr(member, "active", True) for member in members):
            return
    elif kind not in _TRANSFORMATIONS:  # sets, parameters and the like
        return
    remedy = "Write it with variables and constraints."
    if kind in _TRANSFORMATIONS:
        remedy = f"First call TransformationFactory({_TRANSFORMATIONS[kind]!r}).apply_to(model)."
    raise ValueError(f"A solver would ignore the model's {kind} {component.name!r}. {remedy}")


class _Terms:
    """The terms of linear expressions, one after another. A variable may come more than once."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.slopes: list[float] = []

    def add_constraint(self, constraint: Any) -> tuple[float, float]:
        """Add a constraint's terms, and return the bounds on their sum."""
        relation = constraint.expr
        is_equality = type(relation) is relational_expr.EqualityExpression
        if is_equality or type(relation) is relational_expr.InequalityExpression:
            left, right = relation.args
            high = -self.add(left, 1.0) - self.add(right, -1.0)
            return high if is_equality else -np.inf, high
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        constant = self.add(body, 1.0)
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        return low - constant, high - constant

    def add(self, expression: Any, factor: float) -> float:
        """Add the terms of `factor` times an expression, and return its constant.

        Pyomo's own routine takes three times as long, so it gets only the nodes that are not
        plain sums of multiples.
        """
        constant = 0.0
        for term in expression.args if type(expression) in _SUMS else (expression,):
            slope = factor
            if type(term) is numeric_expr.MonomialTermExpression:
                coefficient, variable = term.args
                if type(coefficient) in _PLAIN_NUMBERS:
                    slope, term = factor * coefficient, variable
            if isinstance(term, VarData) and not term.fixed:
                self.variables.append(term)
                self.slopes.append(slope)
            elif isinstance(term, _PLAIN_NUMBERS):
                constant += slope * term
            elif type(term) in _SUMS:
                constant += self.add(term, slope)
            elif type(term) is numeric_expr.NegationExpression:
                constant += self.add(term.args[0], -slope)
            else:
                constant += self._add_other(term, slope)
        return constant

    def _add_other(self, expression: Any, factor: float) -> float:
        terms = generate_standard_repn(expression, quadratic=False)
        if terms.nonlinear_expr is not None:
            raise _NotLinearError
        self.variables += terms.linear_vars
        self.slopes += [factor * slope for slope in terms.linear_coefs]
        return factor * float(terms.constant)


def _domains(variables: list[Any]) -> tuple[Array, Array, Array]:
    """Return each variable's least and greatest value, and whether it must be whole."""
    low, high, is_integer = [], [], []
    kinds: dict[int, bool] = {}
    for variable in variables:
        least, greatest = (variable.value or 0,) * 2 if variable.fixed else variable.bounds
        low.append(-np.inf if least is None else least)
        high.append(np.inf if greatest is None else greatest)
        if (domain := id(variable.domain)) not in kinds and not variable.fixed:
            kinds[domain] = _is_integer(variable)
        is_integer.append(kinds[domain] if domain in kinds else variable.is_integer())
    return np.array(low, dtype=float), np.array(high, dtype=float), np.array(is_integer, dtype=bool)


def _is_integer(variable: Any) -> bool:
    if not (variable.is_continuous() or variable.is_integer()):
        raise ValueError(
            f"The domain of {_name(variable)} is neither an interval nor a run of whole numbers, "
            "so no solver takes it. Write the variable as a multiple of an integer one, or as a "
            "sum of binary ones times its values."
        )
    return bool(variable.is_integer())


def single_variables(group: Any, sort: bool = False) -> Iterator[Any]:
    """Yield the single variables in a variable, an indexed one, a slice or a nesting of those."""
    for variable in flattened(group, lambda x: isinstance(x, VarData | IndexedVar), "Pyomo"):
        yield from variable.values(sort) if isinstance(variable, IndexedVar) else (variable,)


def _name(data: Any) -> str:
    component = data.parent_component()
    if component is None or (block := component.parent_block()) is None:
        return str(data.name)
    if block.parent_block() is None and not component.is_indexed():
        return str(data.name)
    name = component.name
    if block.parent_block() is not None:
        name = f"{_name(block)}.{name.removeprefix(f'{block.name}.')}"
    if not component.is_indexed():
        return str(name)
    index = data.index()
    if type(index) is int:
        return f"{name}[{index}]"
    parts = index if isinstance(index, tuple) else (index,)
    plain = tuple(part.item() if isinstance(part, np.str_ | np.number) else part for part in parts)
    return f"{name}{index_repr(plain if isinstance(index, tuple) else plain[0])}"
