"""A function of tensors as one of arrays, with its Jacobian."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch
from torch.autograd import forward_ad

Function = Callable[[torch.Tensor], torch.Tensor]


def as_array(tensor: torch.Tensor) -> np.ndarray:
    """A copy, which later changes of the tensor do not reach."""
    return tensor.numpy(force=True).copy()


class ArrayFunction:
    """Calls a function of one real vector, whatever mode of autograd the caller is in."""

    def __init__(self, function: Function, device: torch.device) -> None:
        self._function, self._device = function, device
        self._ways = [_all_rows_at_once, _row_by_row, _column_by_column]

    def value(self, x: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return as_array(self._function(torch.tensor(x, device=self._device)))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """By the fastest way that the function's operations support."""
        # Inference mode would give zeros, and a NaN at a trial point is no anomaly.
        with torch.inference_mode(False), torch.autograd.set_detect_anomaly(False):
            point = torch.tensor(x, device=self._device)
            while len(self._ways) > 1:
                with suppress(RuntimeError):
                    return as_array(self._ways[0](self._function, point))
                del self._ways[0]
            return as_array(self._ways[0](self._function, point))


def _all_rows_at_once(function: Function, x: torch.Tensor) -> torch.Tensor:
    return torch.autograd.functional.jacobian(function, x, vectorize=True)


def _row_by_row(function: Function, x: torch.Tensor) -> torch.Tensor:
    """For operations that cannot be mapped, such as products with sparse matrices."""
    return torch.autograd.functional.jacobian(function, x)


def _column_by_column(function: Function, x: torch.Tensor) -> torch.Tensor:
    """For tensors that were made in inference mode, which no backward pass may keep."""
    columns = []
    with torch.no_grad(), forward_ad.dual_level():
        for direction in torch.eye(len(x), dtype=x.dtype, device=x.device):
            value, column = forward_ad.unpack_dual(function(forward_ad.make_dual(x, direction)))
            columns.append(torch.zeros_like(value) if column is None else column)
    return torch.stack(columns, dim=1)
