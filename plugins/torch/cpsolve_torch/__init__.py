"""A complementarity solve that PyTorch can differentiate."""

from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from math import inf
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

import cpsolve

__all__ = ["Solution", "solve"]


class Solution(NamedTuple):
    """`x` is a tensor in the shape of x0, and `result` is what `cpsolve.solve` has returned."""

    x: torch.Tensor
    success: bool
    result: cpsolve.Result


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

    `args` may hold tensors in tuples, lists and dicts. Further keywords go to `cpsolve.solve`.
    """
    tensors: list[torch.Tensor] = []
    x0, args = _widened((x0, args if isinstance(args, tuple) else (args,)), tensors)
    dtype = reduce(torch.promote_types, [t.dtype for t in tensors] or [torch.float64])
    x0 = torch.as_tensor(x0, dtype=torch.float64)
    low, high = (
        torch.as_tensor(side, dtype=x0.dtype, device=x0.device).broadcast_to(x0.shape).ravel()
        for side in (lb, ub)
    )

    def flat(x: torch.Tensor) -> torch.Tensor:
        return fun(x.reshape(x0.shape), *args).ravel().double()

    def tensor(x: np.ndarray) -> torch.Tensor:
        return torch.tensor(x, device=x0.device)

    def value(x: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return _array(flat(tensor(x)))

    def jacobian(x: np.ndarray) -> np.ndarray:
        return _array(torch.autograd.functional.jacobian(flat, tensor(x), vectorize=True))

    problem = cpsolve.MCP(value, _array(low), _array(high), jac=jacobian)
    result = cpsolve.solve(problem, _array(x0).ravel(), **solve_keywords)
    # The function's value at the solution is the one node through which its parameters act.
    x = _Implicit.apply(flat(tensor(result.x)), low, high, problem, result)
    return Solution(x.reshape(x0.shape).to(dtype), bool(result.success), result)


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def _widened(given: Any, found: list[torch.Tensor]) -> Any:
    if isinstance(given, torch.Tensor) and given.is_floating_point():
        found.append(given)
        return given.double()
    if type(given) is dict:
        return {key: _widened(value, found) for key, value in given.items()}
    return type(given)(_widened(v, found) for v in given) if type(given) in (tuple, list) else given


class _Implicit(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Any, low: Any, high: Any, problem: Any, result: Any) -> Any:
        n = result.x.size
        parts = [sp.eye_array(n, 3 * n, k=k * n, format="csr") for k in range(3)]
        ctx.given = problem, result, parts
        return torch.tensor(result.x, device=value.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> Any:
        problem, result, (dfun, dlb, dub) = ctx.given
        gradients = np.full(dfun.shape[1], np.nan)
        if result.success:
            with suppress(cpsolve.SensitivityError):
                gradients = cpsolve.sensitivity(
                    problem,
                    result,
                    dfun,
                    adjoint=_array(weights),
                    dlb=dlb,
                    dub=dub,
                    degenerate="hold",
                )
        return *torch.tensor(gradients, device=weights.device).reshape(3, -1), None, None
