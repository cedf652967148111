"""The contents of a .nl file without an objective, as conditions."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from attrs import evolve

from cpsolve._base.arrays import Indices, Vector
from cpsolve._base.inputs import warn_caller
from cpsolve._base.text import decode, lines_of
from cpsolve._derivatives.algebra.formulas import FormulaRows
from cpsolve._derivatives.algebra.operators import Op
from cpsolve._interfaces.ampl.header import Header
from cpsolve._interfaces.ampl.reader import Contents
from cpsolve._interfaces.conditions import FormulaConditions, listed


def names_from(path: Path, *kinds: tuple[str, int]) -> list[str]:
    """The names in a .row or a .col file, or else AMPL's generic ones for so many of each kind."""
    count = sum(count for _, count in kinds)
    if path.is_file():
        text = decode(path.read_bytes()).removeprefix("\ufeff")
        names = [line.strip() for line in lines_of(text) if line.strip()]
        if len(names) >= count:
            return names[:count]
        warn_caller(f"{path} is ignored: it has {len(names)} names, where {count} are needed")
    return [f"{kind}[{index}]" for kind, count in kinds for index in range(1, count + 1)]


def side_inequalities(contents: Contents) -> Indices:
    """The rows that must stay within limits, and are complementary to no variable."""
    low, high = np.array(contents.limits).reshape(-1, 2).T
    return np.flatnonzero((low != high) & (np.isfinite(low) | np.isfinite(high)))


def require_continuous(header: Header, columns: list[str]) -> None:
    if integers := [k for span in header.integers for k in span if 0 <= k < header.variables]:
        raise ValueError(
            f"integer variables are not supported: {listed(columns.__getitem__, integers)}"
        )


def as_conditions(contents: Contents, rows: list[str], columns: list[str]) -> FormulaConditions:
    header, writer = contents.header, contents.writer
    require_continuous(header, columns)
    low, high = np.array(contents.limits).reshape(-1, 2).T
    sided = side_inequalities(contents)
    partners = np.full(header.rows, -1)
    partners[list(contents.partners)] = list(contents.partners.values())
    claims = np.bincount(partners + 1, minlength=header.variables + 1)[1:]
    if (shared := np.flatnonzero(claims > 1)).size:
        raise ValueError(f"several rows complement {listed(columns.__getitem__, shared)}")
    writer.constants[: header.rows] = -np.where(low == high, low, 0)
    writer.add()  # the last formula is zero
    # A side inequality is an equality with a further variable, which has the inequality's limits.
    slacks, wishes = header.variables + np.arange(sided.size), np.full(header.rows, -1)
    for row, slack in zip(sided.tolist(), slacks.tolist(), strict=True):
        writer.add_terms(row, [slack], [-1.0])
    wishes[sided], columns = slacks, columns + [f"the slack of {rows[row]}" for row in sided]
    table, kept = writer.table(len(columns)), np.flatnonzero((low == high) | (wishes >= 0))
    lb, ub = np.array([*contents.bounds, *zip(low[sided], high[sided], strict=True)]).T.copy()
    start = np.r_[contents.start, 0 * slacks]
    bodies = FormulaRows(table, sided, np.ones(sided.size), np.arange(start.size), start)
    start[slacks] = np.nan_to_num(
        bodies.value(np.clip(start, lb, ub) * (np.arange(start.size) < header.variables)),
        posinf=0,
        neginf=0,
    )
    return FormulaConditions(
        table,
        kept,
        np.ones(kept.size),
        partners[kept],
        wishes[kept],
        lb,
        ub,
        start,
        [rows[row] for row in kept].__getitem__,
        columns.__getitem__,
    )


def without_links(given: FormulaConditions) -> tuple[FormulaConditions, Indices, Indices, Vector]:
    """Undo ``v = F(x)`` and ``v complements x``, which is how Pyomo writes ``F(x) complements x``.

    Returns the conditions with F in the place of each such v, which is held at zero; and the v,
    each with the row of its equality and the factor on that row that gives its value.
    """
    table, size = given.table, given.lb.size
    starts, variables, coefficients = table.linear
    every = sp.csr_array((coefficients, variables, starts), shape=(starts.size - 1, size))
    terms = every[given.formulas]
    eligible = (np.bincount(variables, minlength=size) == 2) & (given.lb == -np.inf)
    eligible &= given.ub == np.inf
    eligible[table.counts[table.ops == Op.VARIABLE]] = False
    eligible[given.partners[given.partners >= 0]] = False
    # A link is a pair whose row is one term, beside a tree that is the number zero.
    roots = table.begin[given.formulas]
    bare = (table.ops[roots] == Op.NUMBER) & (table.numbers[roots] == 0)
    links = np.flatnonzero(bare & (given.partners >= 0) & (np.diff(terms.indptr) == 1))
    links = links[eligible[terms.indices[terms.indptr[links]]]]
    v, weights = terms.indices[terms.indptr[links]], terms.data[terms.indptr[links]]
    equalities = np.flatnonzero((given.partners < 0) & (given.wishes < 0))
    uses = sp.coo_array(terms[equalities][:, v])
    alone = np.bincount(uses.row, minlength=equalities.size)[uses.row] == 1
    defining, which, factors = equalities[uses.row[alone]], uses.col[alone], -1 / uses.data[alone]
    formulas, scales = given.formulas.copy(), given.scales.copy()
    formulas[links[which]], scales[links[which]] = formulas[defining], weights[which] * factors
    lb, ub, kept = given.lb.copy(), given.ub.copy(), np.setdiff1d(np.arange(scales.size), defining)
    lb[v[which]] = ub[v[which]] = 0
    name = [given.row_name(row) for row in kept.tolist()].__getitem__
    parts: dict[str, Any] = {
        "partners": given.partners[kept],
        "wishes": given.wishes[kept],
        "row_name": name,
    }
    reduced = evolve(given, formulas=formulas[kept], scales=scales[kept], lb=lb, ub=ub, **parts)
    return reduced, v[which], defining, factors
