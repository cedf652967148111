"""The solve as a JAX function, whose derivative comes from the implicit function theorem."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from attrs import frozen

from cpsolve._analysis.implicit import FREE, LOWER
from cpsolve._base.inputs import as_matrix, require_callable
from cpsolve._base.status import Status
from cpsolve._core.method import as_method
from cpsolve._core.options import split_options
from cpsolve._derivatives.arguments import Arguments, is_traceable
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.modes import float64, own_modes
from cpsolve._derivatives.tracing import Trace, jax, trace
from cpsolve._problems.bounds import checked_bounds
from cpsolve._problems.layout import join_matrix
from cpsolve.jax._bridge import is_traced, on_host
from cpsolve.jax._host import Program, judge_rounded, solve_rows
from cpsolve.jax._implicit import Implicit
from cpsolve.jax._tangents import Linearized
from cpsolve.jax._trees import Unknowns, as_plain

jnp = jax.numpy
LeafPlace = tuple[int, Callable[[Any], Any]]  # an index, and what restores the array there


class Solution(NamedTuple):
    """What `solve` returns. It is a pytree, and only `x` has a derivative.

    Attributes
    ----------
    x
        The solution, or else the best point found, in the shape of x0.
    success, status, nit
        As for a `Result`, with the value of the `Status`.
    residual
        That of x as it is returned. In float32 it includes the effect of rounding x.

    Examples
    --------
    >>> solution = solve(lambda x: x**2 - 4, 1.0)
    >>> bool(solution.success), float(solution.x)
    (True, 2.0)
    """

    x: Any
    success: Any
    status: Any
    residual: Any
    nit: Any


def solve(
    fun: Callable[..., Any],
    x0: Any,
    *,
    args: Any = (),
    lb: Any = -inf,
    ub: Any = inf,
    method: Any = "auto",
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
) -> Solution:
    """Solve ``lb <= x <= ub`` complementary to ``fun(x, *args)``, under any transformation of JAX.

    x is differentiable in `args`, in the bounds, and in what `fun` closes over. Where a variable
    and its row vanish together, the derivative is the one-sided one at which that variable stays
    on its bound. It is NaN if the solve has failed, and for an output that varies along solutions
    which are not isolated.

    The solve runs on the CPU. It is in float64 also if the inputs are in float32, unless that would
    change the function, as it does one that draws from a key. It is then solved to its rounding.

    Parameters
    ----------
    fun
        A function that JAX can trace. It returns the shape of x.
    x0
        An array or any pytree of arrays, real or complex. A list or a plain tuple of arrays of one
        shape is stacked into one array, for `fun` and in the answer.
    args
        A tuple of pytrees, or one pytree.
    lb, ub
        Broadcast to x0, or trees like it.
    method, tol, options, jac_sparsity
        As for `cpsolve.solve` and `MCP`. Under `vmap`, `auto` starts with `cpsolve.batch.mcp`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import jax, cpsolve.jax
    >>> float(jax.grad(lambda a: cpsolve.jax.solve(lambda x: x**2 - a, 1.0).x)(4.0))
    0.25
    """
    require_callable(fun, "fun")
    split_options(as_method(method), options, tol)  # compiled code could not raise
    with own_modes():
        unknowns = Unknowns(x0)
        lb, ub = unknowns.bound(lb, "lb", -inf), unknowns.bound(ub, "ub", inf)
    layout = unknowns.layout
    if not is_traced(lb, ub):
        checked_bounds(lb, ub, layout.size)
    args = args if isinstance(args, tuple) and not hasattr(args, "_fields") else (args,)
    arguments = Arguments(args, np.inexact)
    solved, own, data = _hoisted(fun, unknowns, arguments)
    colouring = None
    if jac_sparsity is not None:
        pattern = join_matrix(layout, layout, jac_sparsity, "jac_sparsity")
        colouring = Colouring(sp.csr_array(as_matrix(pattern, "jac_sparsity", (layout.size,) * 2)))
    keywords = {"method": method, "tol": tol, "options": options}
    program = Program(solved, solved.trace.wide, solved.trace.is_reverse_only, colouring)
    inputs = [unknowns.start, lb, ub, *data]
    with own_modes():
        dtype = _widest_precision([*Arguments(x0, np.inexact).parameters, *arguments.parameters])
        x, status, residual, nit, _ = _Solver(program, own, dtype, keywords, inputs)(inputs)
        return Solution(unknowns.tree(x), status == int(Status.SOLVED), status, residual, nit)


def _widest_precision(values: Sequence[Any]) -> Any:
    dtypes = (jax.dtypes.canonicalize_dtype(v.dtype) for v in values if hasattr(v, "dtype"))
    return jnp.result_type(*(jnp.finfo(dtype).dtype for dtype in dtypes), float)


@frozen(eq=False)
class _Function:
    """A trace as ``function(x, *data)``, with the places of its own arrays among the data."""

    trace: Trace
    consts: Sequence[LeafPlace]
    parameters: Sequence[LeafPlace]

    def __call__(self, x: Any, *data: Any) -> Any:
        def read(places: Sequence[LeafPlace]) -> list[Any]:
            return [restore(data[k]) for k, restore in places]

        return self.trace(read(self.consts), x, *read(self.parameters))[0]


def _hoisted(
    fun: Callable[..., Any], unknowns: Unknowns, arguments: Arguments
) -> tuple[_Function, _Function, list[Any]]:
    """The function to solve, the same in the caller's precision, and the arrays that they read."""

    def flat(x: Any, *parameters: Any) -> Any:
        return unknowns.vector(fun(unknowns.tree(x), *arguments.with_parameters(parameters)))

    traces = trace(flat, np.zeros(unknowns.layout.size), *arguments.parameters)
    reads = [value for each in traces for value in (*each.consts, *arguments.parameters)]
    with own_modes():
        plain = {id(value): as_plain(value) for value in reads}
    places = {key: (k, restore) for k, (key, (_, restore)) in enumerate(plain.items())}

    def placed(values: Sequence[Any]) -> list[LeafPlace]:
        return [places[id(value)] for value in values]

    # A callback keeps these functions, so they must hold no tracer.
    solved, own = (
        _Function(each._replace(consts=()), placed(each.consts), placed(arguments.parameters))
        for each in traces
    )
    return solved, own, [array for array, _ in plain.values()]


class _Solver:
    """Of the `inputs` x0, lb, ub and the function's data, only the traced ones go through JAX."""

    def __init__(
        self,
        program: Program,
        function: _Function,
        dtype: Any,
        keywords: dict[str, Any],
        inputs: list[Any],
    ) -> None:
        self._function, self._program = function, program
        self._dtype, self._keywords, self._size = dtype, keywords, len(inputs[0])
        self._last: tuple[Sequence[Any], Implicit | None] = (), None
        self._lock = Lock()  # callbacks may run at once, and share the last factors
        self._traced = [k for k, value in enumerate(inputs) if is_traced(value)]
        self._constants = [None if k in self._traced else np.array(v) for k, v in enumerate(inputs)]

    def __call__(self, inputs: list[Any]) -> Any:
        run = jax.custom_jvp(self._run)

        def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> Any:
            with own_modes():  # JAX may call this long after the solve has returned
                return self._differentiate(run(*primals), primals, tangents)

        run.defjvp(rule, symbolic_zeros=True)
        # A copy, since a mapped NumPy array would reach the rule in a precision that JAX refuses.
        return run(*(jnp.copy(inputs[k]) for k in self._traced))

    def _merged(self, traced: Sequence[Any], lift: Callable[[Any], Any]) -> list[Any]:
        given = dict(zip(self._traced, traced, strict=True))
        return [given[k] if k in given else lift(value) for k, value in enumerate(self._constants)]

    def _stacks(self, traced: Sequence[Any]) -> list[Any]:
        x0, lb, ub, *data = self._merged(traced, lambda value: value[None])
        return [*(np.asarray(a, float) for a in (x0, lb, ub)), *data]

    def _run(self, *traced: Any) -> Any:
        def host(*stacks: Any) -> tuple[Any, ...]:
            x0, lb, ub, *data = self._stacks(stacks)
            x, status, nit = solve_rows(self._program, self._keywords, x0, lb, ub, *data)
            rounded = x.astype(self._dtype)
            residual = judge_rounded(self._program, x, rounded, status, x0, lb, ub, *data)
            return rounded, status, residual, nit, x.view(np.uint32)

        n, real = self._size, self._dtype
        # The last output is x in full precision, which the derivative starts from.
        outputs = ((n,), real), ((), np.int32), ((), real), ((), np.int32), ((2 * n,), np.uint32)
        return on_host(host, outputs, traced)

    def _implicit(self, *point: Any) -> Implicit:
        """The sides and the linear solves ask for the same one, one after the other."""
        given, implicit = self._last
        if implicit is None or not all(map(np.array_equal, given, point)):
            bits, solved, *stacks = point = tuple(np.array(a, order="C") for a in point)
            solver = (self._keywords["options"] or {}).get("linear_solver", "auto")
            implicit = Implicit(
                self._program, solver, bits.view(float), solved, *self._stacks(stacks)[1:]
            )
            self._last = point, implicit
        return implicit

    def _differentiate(self, outputs: Any, primals: Sequence[Any], tangents: Sequence[Any]) -> Any:
        x, status, residual, _, bits = outputs
        point = [bits, status == int(Status.SOLVED), *map(jax.lax.stop_gradient, primals)]
        vector = (((self._size,), self._dtype),)
        (sides,) = on_host(lambda *stacks: (self._implicit(*stacks).sides,), vector, point)
        # A factor, and not a choice, carries the NaN of a failure through a reverse pass too.
        poison = 1 + 0 * sides[0]
        moves = {
            k: tangent * poison.astype(tangent.dtype)
            for k, tangent in enumerate(tangents, start=2)
            if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
            and is_traceable(tangent)
        }
        given = [sides, x, *map(jnp.asarray, primals)]
        conditions = Linearized(self._conditions, given, self._function.trace.has_while_loop)

        def inverse(transposed: bool, _: Any, rhs: Any) -> Any:
            host = partial(self._solve_linear, transposed)
            return on_host(host, vector, [rhs, *point], grouped=True)[0]

        dx = jax.lax.custom_linear_solve(
            conditions.product_in(1),
            -conditions.change(moves),
            partial(inverse, False),
            partial(inverse, True),
        )
        none = [np.zeros(a.shape, jax.dtypes.float0) for a in outputs]
        return outputs, (dx * poison, none[1], jnp.zeros_like(residual), none[3], none[4])

    def _conditions(self, sides: Any, x: Any, *traced: Any) -> Any:
        """The equations that hold near a solution: a free variable's row, or else its bound."""
        _, lb, ub, *data = self._merged(traced, lambda value: value)
        with float64(self._function.trace.wide):
            value = self._function(x, *data).astype(x.dtype)
        bound = jnp.where(sides == LOWER, lb, ub).astype(x.dtype)
        return jnp.where(sides == FREE, value, x - bound)

    def _solve_linear(self, transposed: bool, owners: Any, rhs: Any, *point: Any) -> tuple[Any]:
        implicit = self._implicit(*point)
        rhs = np.broadcast_to(np.asarray(rhs, float), (owners.size, self._size))
        with self._lock:
            return (implicit.solve(owners, rhs, transposed),)
