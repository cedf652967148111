"""The general form of an MPEC, from CasADi's expressions."""

from math import inf
from typing import Any

import numpy as np

from cpsolve._derivatives.casadi import as_column, as_symbol, casadi
from cpsolve._derivatives.curved.by_casadi import CasadiSmooth
from cpsolve._mpec.program import PairedLevels, PairedProgram
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.bounds import checked_bounds, split_bounds
from cpsolve._problems.by_casadi import triples_of


def program_of(x: Any, f: Any, pairs: Any, bounds: Any, constraints: Any) -> PairedProgram:
    x = as_symbol(x, "x")
    x = as_symbol(x if x.is_column() and x.is_dense() else x.nz[:].reshape((-1, 1)), "x")
    pairs = ([], []) if pairs is None else pairs
    if not (isinstance(pairs, tuple | list) and len(pairs) == 2):
        raise TypeError(f"pairs must be (G, H), got {pairs!r:.60}")
    f, G, H = (as_column(part, x) for part in (f, *pairs))
    if f.numel() != 1:
        raise ValueError(f"the objective must be one number, but it has {f.numel()} entries")
    if (count := G.numel()) != H.numel():
        raise ValueError(f"G has {count} entries, but H has {H.numel()}")
    parts, limits = [f], [checked_bounds(-inf, inf, 1)]
    for index, (g, low, high) in enumerate(triples_of(constraints, "constraints")):
        if (g := as_column(g, x)).numel():
            parts.append(g)
            sides = -inf if low is None else low, inf if high is None else high
            try:
                limits.append(checked_bounds(*sides, g.numel()))
            except ValueError as error:
                raise ValueError(f"in the limits of constraints[{index}], {error}") from None
    limits.append((np.full(2 * count, -inf), np.full(2 * count, inf)))
    function = CasadiSmooth(x, casadi.vertcat(*parts, G, H))
    low, high = map(np.concatenate, zip(*limits, strict=True))
    first = x.numel() + low.size - 2 * count + np.arange(count)
    paired = PairedLevels(first, np.zeros(count), np.full(count, inf), first + count)
    box = Box(*checked_bounds(*split_bounds(bounds), x.numel()))
    return PairedProgram(function, box, Box(low, high), paired, function.affine, function.linear)
