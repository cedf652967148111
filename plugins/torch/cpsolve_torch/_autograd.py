"""The nodes that put a solution into PyTorch's graph.

The implicit function theorem gives the first derivative as a linear map S of the data's change.
That map depends on the data too, in a way that the graph does not hold. So each product with S
takes the data as a further input, through a node that raises if anyone differentiates along it.
A derivative in the product's vector alone, as `torch.autograd.functional.jvp` takes, is exact.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch

from cpsolve_torch._function import as_array
from cpsolve_torch._slopes import Slopes

Product = Callable[[np.ndarray], np.ndarray]
Value = TypeVar("Value")


def on_plain_tensors(function: Callable[..., Value], *tensors: torch.Tensor) -> Value:
    """Call a function outside all graphs. Tensors that `torch.func` has wrapped have no arrays."""
    returned: list[Value] = []
    _Plain.apply(lambda *plain: returned.append(function(*plain)), *tensors)
    return returned[0]


class _Plain(torch.autograd.Function):
    @staticmethod
    def forward(function: Callable[..., None], *tensors: torch.Tensor) -> torch.Tensor:
        function(*(tensor.detach() for tensor in tensors))
        return torch.empty(0)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> None:
        return None

    @staticmethod
    def vmap(info: Any, axes: Any, *inputs: Any) -> Any:
        raise NotImplementedError("a solve cannot be mapped: call it in a loop")


class Implicit(torch.autograd.Function):
    """The solution x, as a function of the data."""

    generate_vmap_rule = True

    @staticmethod
    def forward(data: torch.Tensor, slopes: Slopes, x: torch.Tensor) -> torch.Tensor:
        return x.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        data, ctx.slopes, x = inputs
        if any(ctx.needs_input_grad):  # by the backward pass, a closure may hold other values
            on_plain_tensors(lambda _: ctx.slopes.freeze(), x)
        ctx.save_for_backward(data)
        ctx.save_for_forward(data)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> Any:
        data = _Refusal.apply(*ctx.saved_tensors)
        return _Linear.apply(ctx.slopes.pull, ctx.slopes.push, weights, data), None, None

    @staticmethod
    def jvp(ctx: Any, change: torch.Tensor, *_: Any) -> torch.Tensor:
        data = _Refusal.apply(*ctx.saved_tensors)
        return _Linear.apply(ctx.slopes.push, ctx.slopes.pull, change, data)


class _Linear(torch.autograd.Function):
    """A product with S or with its transpose."""

    @staticmethod
    def forward(
        product: Product, transposed: Product, vector: torch.Tensor, data: torch.Tensor
    ) -> torch.Tensor:
        return torch.tensor(product(as_array(vector)), device=vector.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        ctx.product, ctx.transposed, _, data = inputs
        ctx.save_for_backward(data)
        ctx.save_for_forward(data)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> Any:
        (data,) = ctx.saved_tensors
        gradient = _Linear.apply(ctx.transposed, ctx.product, weights, data)
        return None, None, gradient, torch.zeros_like(data)

    @staticmethod
    def jvp(ctx: Any, *changes: Any) -> torch.Tensor:
        return _Linear.apply(ctx.product, ctx.transposed, changes[2], *ctx.saved_tensors)

    @staticmethod
    def vmap(info: Any, axes: Any, *inputs: Any) -> Any:
        """`jacrev` and `jacfwd` map a product over the rows of the identity."""
        *products, vectors, data = inputs
        return torch.stack(
            [_Linear.apply(*products, row, data) for row in vectors.unbind(axes[2])]
        ), 0


class _Refusal(torch.autograd.Function):
    """The identity, which cannot be differentiated."""

    generate_vmap_rule = True

    @staticmethod
    def forward(data: torch.Tensor) -> torch.Tensor:
        return data.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, _: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError(
            "a solve has first derivatives only: take differences of those, or use cpsolve.jax"
        )

    jvp = backward
