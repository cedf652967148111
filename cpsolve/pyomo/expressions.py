"""Pyomo's expressions, written down as formulas."""

from typing import Any

from pyomo.core import expr as nodes
from pyomo.core.expr import numeric_expr
from pyomo.environ import value

from cpsolve._derivatives.algebra.formulas import Writer
from cpsolve._derivatives.algebra.operators import Op

_OPERATORS = (
    (nodes.SumExpression, Op.SUM),
    (nodes.ProductExpression, Op.TIMES),
    (nodes.DivisionExpression, Op.DIVIDE),
    (nodes.PowExpression, Op.POWER),
    (nodes.NegationExpression, Op.NEGATE),
    (nodes.Expr_ifExpression, Op.CHOOSE),
    (nodes.EqualityExpression, Op.EQ),
    (nodes.NotEqualExpression, Op.NE),
    (numeric_expr.MaxExpression, Op.MAX),
    (numeric_expr.MinExpression, Op.MIN),
)
_NUMBER, _VARIABLE, _REFERENCE, _TIMES = map(int, (Op.NUMBER, Op.VARIABLE, Op.REFERENCE, Op.TIMES))
_NAMED, _OTHER = -10, -11


def is_variable(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and node.is_variable_type()


def _kind(node: Any) -> int:
    """What all nodes of this node's type are."""
    if type(node) in nodes.native_types or not node.is_potentially_variable():
        return _NUMBER
    if is_variable(node):
        return _VARIABLE
    if node.is_named_expression_type():
        return _NAMED
    return next((int(op) for kind, op in _OPERATORS if isinstance(node, kind)), _OTHER)


class FormulaRecorder:
    """Numbers the variables that are not fixed as it meets them, and each named expression too."""

    def __init__(self) -> None:
        self.writer, self.variables = Writer(), list[Any]()
        self._positions: dict[int, int] = {}
        self._named: dict[int, int] = {}
        self._kinds: dict[type, int] = {}

    def position(self, variable: Any) -> int:
        """None stands for a new variable, which the model does not have."""
        if variable is not None and (known := self._positions.get(id(variable))) is not None:
            return known
        self._positions[id(variable)] = len(self.variables)
        self.variables.append(variable)
        return len(self.variables) - 1

    def record(self, expression: Any, owner: Any, offset: float = 0.0) -> int:
        """The number of the formula ``expression - offset``. `owner` is for messages."""
        formula = self.writer.add(-offset)
        pending = [(formula, expression)]
        try:
            while pending:
                self._write(*pending.pop(), pending)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ValueError(f"{owner.name} cannot be translated: {error}") from error
        return formula

    def _write(self, formula: int, root: Any, pending: list[tuple[int, Any]]) -> None:
        ops, data, stack = self.writer.ops, self.writer.data, [root]
        first, kinds = len(ops), self._kinds
        while stack:
            node = stack.pop()
            if (op := kinds.get(type(node))) is None:
                op = kinds[type(node)] = _kind(node)
            if op == _NUMBER or (op == _VARIABLE and node.fixed):
                op, entry = _NUMBER, float(value(node))
            elif op == _VARIABLE:
                entry = self.position(node)
            elif op == _NAMED:
                if id(node) not in self._named:
                    self._named[id(node)] = self.writer.add()
                    pending.append((self._named[id(node)], node.expr))
                op, entry = _REFERENCE, self._named[id(node)]
            else:
                op, operands = _special(node) if op == _OTHER else (op, node.args)
                if op == _NUMBER:
                    entry = float(operands)
                elif op == _TIMES and any(map(self._is_zero, operands)):
                    op, entry = _NUMBER, 0.0  # tables of data are full of these
                else:
                    entry = len(operands)
                    stack += operands[::-1]
            ops.append(op)
            data.append(entry)
        self.writer.spans[formula] = first, len(ops)

    def _is_zero(self, node: Any) -> bool:
        if (kind := self._kinds.get(type(node))) is None:
            kind = _kind(node)
        return (kind == _NUMBER or (kind == _VARIABLE and node.fixed)) and value(node) == 0


def _special(node: Any) -> tuple[int, Any]:
    """The operator and the operands of a node whose type does not tell them."""
    if isinstance(node, nodes.UnaryFunctionExpression) and hasattr(Op, node.getname().upper()):
        return Op[node.getname().upper()], node.args
    if isinstance(node, nodes.InequalityExpression):
        return Op.LT if node.strict else Op.LE, node.args
    if isinstance(node, nodes.RangedExpression):
        ends = node.args[:2], node.args[1:]
        return Op.AND, list(map(nodes.InequalityExpression, ends, node.strict))
    if node.is_fixed():
        return Op.NUMBER, value(node)
    external = isinstance(node, nodes.ExternalFunctionExpression)
    what = "the external function" if external else f"the {type(node).__name__}"
    raise ValueError(f"{what} in {node} cannot be differentiated")
