"""The door: tensors become an `MCP`, and its solution a tensor with a derivative."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial, reduce
from math import inf
from typing import Any, NamedTuple

import numpy as np
import torch

import cpsolve
from cpsolve_torch._autograd import Implicit, on_plain_tensors
from cpsolve_torch._function import ArrayFunction, as_array
from cpsolve_torch._slopes import Slopes


class Solution(NamedTuple):
    """`x` is a tensor in the shape of x0, and `result` is what `cpsolve.solve` has returned."""

    x: torch.Tensor
    success: bool
    result: cpsolve.Result


@torch.compiler.disable  # the solver's loops depend on the data, so no graph can hold them
def solve(
    fun: Callable[..., torch.Tensor],
    x0: Any,
    *,
    args: Any = (),
    lb: Any = -inf,
    ub: Any = inf,
    **solve_keywords: Any,
) -> Solution:
    """Solve ``lb <= x <= ub`` complementary to ``fun(x, *args)``.

    `args` may hold tensors in tuples, named tuples, lists and dicts. A bound of None is absent.
    Further keywords go to `cpsolve.solve`.
    """
    args = args if isinstance(args, tuple) and not hasattr(args, "_fields") else (args,)
    precision = _widest_precision(_tensors_in((x0, args)))
    x0, args = _as_tensor(x0), _mapped(args, _widened)
    low, high = _bound(lb, "lb", -inf, x0), _bound(ub, "ub", inf, x0)

    def flat(vector: torch.Tensor, given: Any) -> torch.Tensor:
        value = _as_tensor(fun(_shaped_like(x0, vector.clone()), *given))
        if value.is_complex() and not x0.is_complex():
            raise TypeError("the value of fun is complex, so x0 must be complex too")
        return _real_vector(value.to(x0.dtype))

    def solve_plain(*tensors: torch.Tensor) -> tuple[cpsolve.Result, Slopes]:
        start, lower, upper, *parameters = tensors
        remaining = iter(parameters)
        given = _mapped(args, lambda _: next(remaining))
        function = ArrayFunction(partial(flat, given=given), start.device)
        bounds = as_array(lower), as_array(upper)
        problem = cpsolve.MCP(function.value, *bounds, jac=function.jacobian)
        result = cpsolve.solve(problem, as_array(start), **solve_keywords)
        return result, Slopes(problem, result)

    result, slopes = on_plain_tensors(solve_plain, _real_vector(x0), low, high, *_tensors_in(args))
    x = torch.tensor(result.x, device=x0.device)
    # The function's value at the solution is the one node through which its parameters act.
    x = Implicit.apply(torch.cat([flat(x, args), low, high]), slopes, x)
    return Solution(_shaped_like(x0, x.to(precision)), bool(result.success), result)


def _widest_precision(tensors: list[torch.Tensor]) -> torch.dtype:
    widest = reduce(torch.promote_types, [tensor.dtype for tensor in tensors] or [torch.float64])
    return widest.to_real()


def _widened(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.to(torch.complex128 if tensor.is_complex() else torch.float64)


def _as_tensor(given: Any) -> torch.Tensor:
    """In double precision. A list is stacked, since `as_tensor` would cut its tensors' graphs."""
    if isinstance(given, list | tuple) and _tensors_in(given):
        return torch.stack([_as_tensor(item) for item in given])
    if isinstance(given, dict):
        raise TypeError("x0, the bounds and the value of fun must each be one tensor, and no dict")
    if not isinstance(given, torch.Tensor):
        return _widened(torch.tensor(np.array(given)))
    return _widened(given if given.layout == torch.strided else given.to_dense())


def _bound(given: Any, name: str, default: float, x0: torch.Tensor) -> torch.Tensor:
    """One for each real variable."""
    bound = _as_tensor(default if given is None else given).to(x0.device)
    if bound.is_complex():
        raise TypeError(f"{name} must be real, but it is complex")
    if not x0.is_complex():
        return bound.broadcast_to(x0.shape).ravel()
    if (bound != default).any():
        raise ValueError(f"a complex unknown has no order, so it cannot have an {name}")
    return bound.new_full((2 * x0.numel(),), default)


def _real_vector(tensor: torch.Tensor) -> torch.Tensor:
    """A complex entry becomes its real and its imaginary part."""
    parts = torch.stack([tensor.real, tensor.imag], dim=-1) if tensor.is_complex() else tensor
    return parts.ravel()


def _shaped_like(x0: torch.Tensor, vector: torch.Tensor) -> torch.Tensor:
    entries = torch.complex(vector[::2], vector[1::2]) if x0.is_complex() else vector
    return entries.reshape(x0.shape)


def _tensors_in(given: Any) -> list[torch.Tensor]:
    found: list[torch.Tensor] = []
    _mapped(given, found.append)
    return found


def _mapped(given: Any, change: Callable[[torch.Tensor], Any]) -> Any:
    """The same containers, with each floating or complex tensor changed."""
    if isinstance(given, torch.Tensor) and (given.is_floating_point() or given.is_complex()):
        return change(given)
    if type(given) in (dict, OrderedDict):
        return type(given)((key, _mapped(value, change)) for key, value in given.items())
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return type(given)(*(_mapped(value, change) for value in given))
    return type(given)(_mapped(v, change) for v in given) if type(given) in (tuple, list) else given
