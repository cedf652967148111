"""A stack of LCPs."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._base.inputs import as_real
from cpsolve._base.labels import is_pandas
from cpsolve._base.status import Halt
from cpsolve._problems.mcp import LCP
from cpsolve.batch._kernels import solve_stack
from cpsolve.batch._stack import (
    BatchResult,
    Ledger,
    common_count,
    require_agreed_labels,
    require_room,
    row_of,
    stacked,
)

LARGEST = 400  # beyond this, the blocked factorizations of `auto` are faster


def lcp(
    M: Any,
    q: Any,
    lb: Any = 0.0,
    ub: Any = np.inf,
    *,
    x0: Any = None,
    tol: float | None = None,
    workers: int = 1,
    options: Mapping[str, Any] | None = None,
) -> BatchResult:
    """Solve ``lb <= x <= ub`` complementary to ``M x + q``, for each problem of a stack.

    Parameters
    ----------
    M
        Of shape (count, n, n), or (n, n) for all problems.
    q, lb, ub
        Of shape (count, n), or one row or one number for all problems.
    x0
        Likewise, or an earlier result. Pivoting starts with the variables that are off its bounds.
    tol, options
        As for `solve`. `time_limit` bounds the whole batch. The other options apply to each
        problem that goes to `auto`.
    workers
        The number of threads, or -1 for all cores.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> from cpsolve import batch
    >>> batch.lcp([[2, 1], [1, 2]], [[-4, 1], [-3, -3]]).x.round(6)
    array([[2., 0.],
           [1., 1.]])
    """
    vectors = {"q": q, "lb": lb, "ub": ub, "x0": x0}
    if is_pandas(M) and M.ndim == 2:  # which is one matrix, and no table of problems
        vectors |= {"the rows of M": M.iloc[:, 0], "the columns of M": M.iloc[0]}
    require_agreed_labels(vectors, {})
    M = as_real(M, "M")
    if M.ndim not in (2, 3) or not M.shape[-1] == M.shape[-2] > 0:
        raise ValueError(f"M must have shape (count, n, n) or (n, n), but it has {M.shape}")
    if not isinstance(workers, int | np.integer) or (workers < 1 and workers != -1):
        raise ValueError(f"workers must be a positive integer, or -1, got {workers!r}")
    n = M.shape[-1]
    M, q = np.ascontiguousarray(M.reshape(-1, n, n)), stacked(q, "q", n)
    lb, ub, start = (
        stacked(lb, "lb", n),
        stacked(ub, "ub", n),
        stacked(0 if x0 is None else x0, "x0", n),
    )
    count = common_count(M=M, q=q, lb=lb, ub=ub, x0=start)
    require_room(lb, ub)
    # An earlier failure may have left NaN, which should not spoil that row for good.
    start = np.clip(np.where(np.isfinite(start), start, 0), lb, ub)
    ledger = Ledger(np.array(np.broadcast_to(start, (count, n)), order="C"), tol, options)
    result = ledger.result
    outputs = [result[key] for key in ("x", "fun", "residual", "pivots", "success")]

    settings: Any = ledger.tol, ledger.rtol, x0 is not None

    def run(rows: slice) -> None:
        if ledger.budget.seconds_left() <= 0:
            return
        result.nit[rows] = result.nfev[rows] = result.njev[rows] = 1
        parts: Any = [a if len(a) == 1 else a[rows] for a in (M, q, lb, ub)] + [
            a[rows] for a in outputs
        ]
        solve_stack(*parts, *settings)

    threads = (os.cpu_count() or 1) if workers == -1 else int(workers)
    size = max(min(ledger.burst(n), -(-count // threads)), 1)
    chunks = [slice(k, k + size) for k in range(0, count if n <= LARGEST else 0, size)]
    if threads == 1:
        list(map(run, chunks))
    else:
        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(run, chunks))
            finally:
                pool.shutdown(cancel_futures=True)
    result.success &= ~np.isnan(start).any(axis=1)  # which a NaN among the bounds has made so
    if result.success.all():
        return result

    def pose(row: int) -> tuple[LCP, Vector]:
        return LCP(*(row_of(a, row) for a in (M, q, lb, ub))), row_of(start, row)

    left = ledger.open_rows()
    # Where a path has ended without a solution is no place to go on from.
    result.x[left] = np.broadcast_to(start, result.x.shape)[left]
    result.fun[left], result.residual[left] = np.nan, np.inf
    ledger.spoil(left[~(_is_finite(M, left) & _is_finite(q, left) & _is_finite(start, left))])
    with suppress(Halt):
        ledger.finish(pose)
    return ledger.closed()


def _is_finite(array: Vector, rows: Indices) -> Mask:
    """For each of these problems, or at once for all if they share one row."""
    own = array if len(array) == 1 else array[rows]
    return np.broadcast_to(np.isfinite(own).all(axis=tuple(range(1, array.ndim))), rows.shape)
