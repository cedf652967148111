"""A function as the user gives it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.inputs import as_matrix, require_callable, unknown
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import RELATIVE_STEPS
from cpsolve._derivatives.kept import Kept

AUTOMATIC = "numpy", "jax"  # the sources of exact derivatives that take only the function


def automatic_source(jac: Any) -> str | None:
    """The one of those that `jac` names, if any."""
    return jac if isinstance(jac, str) and jac in AUTOMATIC else None


class Definition:
    """A user's `fun`, `jac`, `args` and `jac_sparsity`, checked once for all solves.

    `relative_step` is that of differences, where the caller asks for one. `kept` is where solves
    keep what they have traced and found, once the user has promised that only `args` change.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: Any,
        sparsity: Any,
        relative_step: float | None = None,
        kept: Kept | None = None,
    ) -> None:
        require_callable(fun, "fun")
        if not callable(jac):
            if jac is None or isinstance(jac, bool | np.bool_):
                jac = True if jac else "2-point"
            elif not isinstance(jac, str):
                raise TypeError(f"jac must be callable, True or a string, got {jac!r:.60}")
            elif jac not in (*RELATIVE_STEPS, *AUTOMATIC):
                raise ValueError(unknown("jac", jac, (*RELATIVE_STEPS, *AUTOMATIC)))
        self.fun, self.jac, self.relative_step = fun, jac, relative_step
        self.kept = kept
        self.args = args if isinstance(args, tuple) else (args,)
        self.blocks_sparsity = sparsity if type(sparsity) is dict else None
        self.colouring: Colouring | None = None
        if isinstance(sparsity, Colouring):
            self.colouring = sparsity
        elif sparsity is not None and self.blocks_sparsity is None:
            self.colouring = Colouring(sp.csr_array(as_matrix(sparsity, "jac_sparsity")))

    def with_args(self, args: Any) -> "Definition":
        """A copy, since another problem may share this one."""
        twin = object.__new__(Definition)
        vars(twin).update(vars(self), args=args if isinstance(args, tuple) else (args,))
        return twin
