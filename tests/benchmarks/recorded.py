"""Derivatives of NumPy code, beside calls of the function and beside differences."""

import sys
import tracemalloc
from functools import partial
from pathlib import Path

from timing import timed

import cpsolve
from cpsolve._derivatives.recording.recording import record

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import numpy_models

# The second size of each has ten times the nonzeros.
SIZES = {"exchange": (30, 95), "investment": (168, 1680), "flame": (100, 316)}


def jacobian(fun, x, known=None):
    return record(fun, x).sparse(known)


def solved(fun, start, lb, jac):
    return cpsolve.solve(cpsolve.MCP(fun, lb, jac=jac), start, options={"time_limit": 30})


def recorded():
    for name, sizes in SIZES.items():
        for size in sizes:
            fun, start, _lb = model = getattr(numpy_models, name)(size)
            x = start + 0.5
            call, (matrix, first) = timed(fun, x)[1], timed(jacobian, fun, x)
            again = timed(jacobian, fun, x, matrix)[1]
            (result, ours), (peer, theirs) = (
                timed(partial(solved, *model), jac) for jac in ("numpy", None)
            )
            tracemalloc.start()
            jacobian(fun, x)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"{name}, n = {x.size}, {'products' if matrix is None else matrix.nnz}: "
                f"{1e3 * again:.1f} ms and {peak / 2**20:.1f} MiB, "
                f"first / call = {first / call:.0f}, later / call = {again / call:.0f}, "
                f"solved {result.success} / {peer.success}, "
                f"differences / ours = {theirs / ours:.1f}",
                flush=True,
            )
