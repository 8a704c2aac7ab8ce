"""The coefficients of a linear Pyomo expression."""

from typing import Any

from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr
from pyomo.repn import generate_standard_repn

_SUMS = (numeric_expr.LinearExpression, numeric_expr.SumExpression)


class NotLinearError(Exception):
    """A model holds something that a matrix cannot."""


def add_terms(expression: Any, factor: float, variables: list[Any], slopes: list[float]) -> float:
    """Append the terms of `factor` times an expression, and return its constant.

    A variable may come more than once. Pyomo's own routine takes three times as long, so it gets
    only the nodes that are not plain sums of multiples.
    """
    kind = type(expression)
    if kind is VarData and not expression.fixed:
        variables.append(expression)
        slopes.append(factor)
        return 0.0
    if kind is float or kind is int:
        return factor * float(expression)
    if kind in _SUMS:
        return sum([add_terms(term, factor, variables, slopes) for term in expression.args])
    if kind is numeric_expr.NegationExpression:
        return add_terms(expression.args[0], -factor, variables, slopes)
    if kind is numeric_expr.MonomialTermExpression and type(expression.args[0]) in (float, int):
        coefficient, variable = expression.args
        return add_terms(variable, factor * coefficient, variables, slopes)
    terms = generate_standard_repn(expression, quadratic=False)
    if terms.nonlinear_expr is not None:
        raise NotLinearError
    variables += terms.linear_vars
    slopes += [factor * slope for slope in terms.linear_coefs]
    return factor * float(terms.constant)
