"""The derivatives of a leader's functions, from the same source as the equilibrium's.

A source that cannot follow a function, as where `math.exp` takes the decision, leaves it to
differences. So does a `jac` of the user's own, which knows nothing of the decision.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector, irregular
from cpsolve._base.domain import Guarded
from cpsolve._base.inputs import as_vector
from cpsolve._derivatives.curved.by_differences import STEP, CurvedDifferences
from cpsolve._derivatives.curved.smooth import FromMatrices, Smooth
from cpsolve._numerics.sets.box import Box

LARGEST_FOR_JAX = 1000  # variables: its derivatives are dense here
SAME_VALUE = 1e-9  # of its size, by which a symbolic function may differ from the plain one
NEARBY = 1e-2  # of the variables' sizes


class Sources:
    """Makes functions of the variables in `box` smooth, at the start x."""

    def __init__(self, name: str | None, box: Box, x: Vector, symbol: Any = None) -> None:
        """`name` is "numpy", "jax", "casadi" or None. `symbol` is CasADi's for x."""
        self._name, self._box, self._x, self._symbol = name, box, x, symbol

    def smooth(
        self,
        function: Callable[[Any], Any],
        name: str,
        spend: Callable[[], None],
        step: float = STEP,
    ) -> Smooth:
        """`spend` and `step` are for differences. An error at the start reaches the caller."""
        if self._name == "jax":
            from cpsolve._derivatives.precision import in_precision

            function = in_precision(wide=True)(function)
        label, x = f"the value of {name}", self._x
        height = as_vector(function(x.copy()), label).size
        value = Guarded(lambda y: as_vector(function(y.copy()), label, height))
        value(x)
        with suppress(TypeError):
            if (exact := self._exact(function, value, name, height)) is not None:
                exact.jacobian(x)
                exact.hessian(x, np.ones(height))
                return exact
        return CurvedDifferences(value, self._box, x, spend, step)

    def _exact(self, function: Any, value: Any, name: str, height: int) -> Smooth | None:
        shape = height, self._x.size
        if self._name == "numpy":
            from cpsolve._derivatives.recording.optimality import differentiate_constraint

            derivatives = differentiate_constraint(function, self._box, name, False)
            return FromMatrices(value, *derivatives, shape)
        if self._name == "jax" and self._x.size <= LARGEST_FOR_JAX:
            from cpsolve._derivatives import jax

            return FromMatrices(*jax.differentiate_constraint(function), shape)
        return self._symbolic(function, value) if self._name == "casadi" else None

    def _symbolic(self, function: Any, value: Any) -> Smooth | None:
        """NumPy's functions may take a symbol and mean another thing, so values are compared."""
        from cpsolve._derivatives.casadi import as_column
        from cpsolve._derivatives.curved.by_casadi import CasadiSmooth

        try:
            smooth = CasadiSmooth(self._symbol, as_column(function(self._symbol), self._symbol))
        except Exception:  # whatever a function that was written for numbers makes of a symbol
            return None
        x = self._x
        moved = self._box.clip(x + NEARBY * np.maximum(np.abs(x), 1) * irregular(x.size))
        for point in (x, moved):
            found, plain = smooth.value(point), value(point)
            if found.size != plain.size:
                return None
            if not np.allclose(found, plain, SAME_VALUE, SAME_VALUE * np.abs(plain).max(), True):
                return None
        return smooth
