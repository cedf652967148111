"""The Jacobian of a large function that comes with no pattern. Its cost decides how it is taken.

- If a few products nearly solve Newton's equation, nothing more is found out.
- Otherwise the pattern is sought. If all of it is found, the Jacobian is a sparse matrix. Each one
  must predict an exact product, the last step, or two random ones. Where it does not, the function
  has changed branches, and the pattern is mended.
- A function that proves to be linear is probed with long steps, which keep its digits and show its
  tiniest entries. Its Jacobian is then kept for as long as it fits.
- If rows or columns are dense, what has been found is the sparse part, and preconditions products.

A wrong pattern can only make steps worse, since the verdict takes no Jacobian on trust.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.detection import (
    MISFIT,
    NEARBY,
    SECANT_STEP,
    Check,
    JacobianAt,
    ProbeSite,
    guess_diagonals,
    is_linear,
    peel,
    predicts,
    secants,
)
from cpsolve._derivatives.differences import Evaluate, around
from cpsolve._derivatives.probes import step_lengths
from cpsolve._derivatives.products import DifferenceProducts
from cpsolve._numerics.linalg.gmres import gmres
from cpsolve._numerics.linalg.sizes import is_finite, raise_peaks
from cpsolve._numerics.sets.box import Box

# These are empirical.
FEWEST_VARIABLES = 150  # below this, a dense Jacobian is about as cheap as the search
TRIAL_PRODUCTS, TRIAL_ACCURACY = 5, 0.03
MOST_TOLERATED = 1e-2  # the misfit of any row, where some have misfitted with a whole pattern
GROSS_MISFIT = 0.5  # of a row's changes: more than noise and curvature explain
WIDE_ROWS, FULL_ENOUGH = 7, 0.9  # entries in a row, and the fraction of them that is not zero
LINEAR = 1e-6  # the misfit of a Jacobian by differences that is as good as a new one
MOST_SEARCHES, MOVED = 4, 0.5  # in one solve, and the relative move that is worth another
FEWEST_TO_SPARE = 2  # colours
MOST_CALLS, MOST_JACOBIANS = 4000, 3  # the cost of one search, and the same in dense Jacobians


class Derivative(NamedTuple):
    """A Jacobian with a given pattern. It is `confirmed` if an exact product has borne it out."""

    matrix: Matrix
    confirmed: bool = False


Differentiator = Callable[[Colouring], Callable[[Vector, Vector], Derivative]]


def unconfirmed(jacobian: Callable[..., Matrix]) -> Callable[..., Derivative]:
    return lambda *at: Derivative(jacobian(*at))


class Search(NamedTuple):
    """From what size a pattern is sought, and one that an earlier solve has found."""

    fewest_variables: int = FEWEST_VARIABLES
    pattern: Colouring | None = None


class Findings:
    """What a search has found. The solves of a compiled problem share this.

    That is the whole pattern, or else that the Jacobian `is_dense`, and perhaps its sparse part.
    """

    colouring: Colouring | None = None
    sparse_part: Colouring | None = None
    is_dense = False


class Structure:
    """Learns about one function during one solve, and begins with the `findings` so far.

    ``differentiator(colouring)`` returns a function of x and f for the Jacobian with that pattern,
    which is `exact` or else by differences.

    Attributes
    ----------
    colouring
        That of the pattern so far, or None.
    is_sparse
        Whether that is the whole pattern. None until it has been sought.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        box: Box,
        differentiator: Differentiator,
        findings: Findings,
        exact: bool = False,
    ) -> None:
        self._exact = exact
        self._findings = findings
        colouring = findings.colouring or findings.sparse_part
        self._evaluate, self._box, self._differentiator = evaluate, box, differentiator
        self._peaks = np.zeros(box.size)
        self._last: JacobianAt | None = None
        self._searched_at: Vector | None = None
        self._searches = 0
        self._confirmed = False  # whether an exact product has borne out the last Jacobian
        self._is_linear = False
        self._generator = np.random.default_rng(1)
        self._tolerated: Vector | float = MISFIT
        self.colouring: Colouring | None = None
        self.is_sparse: bool | None = None if colouring is None else True
        if findings.is_dense:
            self.is_sparse = False
        if colouring is not None:
            self._adopt(colouring)

    def _adopt(self, colouring: Colouring) -> None:
        self.colouring = colouring
        self._differentiate = self._differentiator(colouring)

    def _site(self, x: Vector, f: Vector) -> ProbeSite:
        sizes = step_lengths(x, self._peaks, 1.0)
        # The few variables at which a field crosses zero must not set the step for all.
        floor = np.partition(sizes, sizes.size // 10)[sizes.size // 10]
        least = SECANT_STEP if self._is_linear else 0.0
        return ProbeSite(
            self._evaluate, x, f, around(self._box, x), np.maximum(sizes, floor), least
        )

    def products(self, x: Vector, f: Vector) -> DifferenceProducts:
        return DifferenceProducts(self._site(x, f), partial(self._sparse_part, x, f))

    def prefers_matrix_free(self, x: Vector, f: Vector) -> bool:
        """Whether Newton's equation is best solved by products, at least at first."""
        if self.is_sparse is None and f.any():
            product = self.products(x, f).matvec
            free = (self._box.lb < x) & (x < self._box.ub)
            if free.all():  # what happens on the bounds cannot be told from here
                left = gmres(product, f, TRIAL_ACCURACY, TRIAL_PRODUCTS, give_up=0.6)[1]
                if left <= TRIAL_ACCURACY:
                    return True
        return not self.has_whole_pattern(x, f)

    def has_whole_pattern(self, x: Vector, f: Vector) -> bool:
        if self.colouring is not None and self.colouring.shape[0] != f.size:
            self.colouring = self.is_sparse = None  # an earlier solve had other equations
        if self.is_sparse is None:
            self._is_linear = is_linear(self._site(x, f))
            self._seek(self._site(x, f))
            self._store_findings()
        return bool(self.is_sparse)

    def jacobian(self, x: Vector, f: Vector) -> Matrix | None:
        """A sparse matrix, or None if the Jacobian is not sparse."""
        if self.has_whole_pattern(x, f) and (self._last is None or (self._last.x != x).any()):
            self._update(x, f)
        return self._last.matrix if self.is_sparse and self._last else None

    def finds_more(self, x: Vector, f: Vector) -> bool:
        """Search all rows once more, after a stall at x. True if the pattern has grown.

        A slope that was zero at the start, as that of ``q |q|`` is, may stay too small beside the
        rest of its row for any check to notice.
        """
        if self._exact or self._is_linear or not (self.is_sparse and self.colouring):
            return False
        last = self._searched_at
        if last is None or self._searches == MOST_SEARCHES:
            return False
        if (np.abs(x - last) <= MOVED * np.maximum(np.abs(last), 1)).all():
            return False
        self._searched_at = x.copy()
        self._searches += 1
        site = self._site(x, f)
        before = self.colouring.pattern()
        found, crowded = peel(site, Check(site, self._generator), np.ones(f.size, bool), x.size)
        if crowded.any():
            return False
        pattern = sp.csr_array(before + found)
        if pattern.nnz == before.nnz:
            return False
        self._adopt(Colouring(pattern))
        self._last = None
        self._store_findings()
        return True

    def lacks_entries(self, matrix: Matrix, x: Vector, f: Vector, relative_step: float) -> bool:
        """Whether a Jacobian misses entries, as steps that rise above the noise show."""
        site = self._site(x, f)._replace(least_step=relative_step)
        return bool(Check(site, self._generator).misfits(matrix).max() > GROSS_MISFIT)

    def _sparse_part(self, x: Vector, f: Vector) -> Matrix | None:
        matrix = self.jacobian(x, f)
        if matrix is not None or self.colouring is None:
            return matrix
        return self._differentiate(x, f).matrix

    def _seek(self, site: ProbeSite) -> None:
        """The first search: guess the diagonals, and let the check of a Jacobian find the rest."""
        self._searched_at = site.x.copy()
        self._searches = 1
        pattern, dense = guess_diagonals(site)
        self.is_sparse = not dense
        if pattern is not None:
            self._adopt(Colouring(pattern))
        if not dense:
            self._update(site.x, site.f)
            self._prune(site)

    def _prune(self, site: ProbeSite) -> None:
        """Drop guessed entries that are zero, as many are in a network, since they cost fill."""
        if not (self.is_sparse and self._last):
            return
        matrix = self._last.matrix
        if matrix.nnz < WIDE_ROWS * site.f.size:
            return
        if np.count_nonzero(matrix.data) < FULL_ENOUGH * matrix.nnz:
            beside = site.nearby(NEARBY)
            if beside is site:
                return
            other = self._differentiate(beside.x, beside.f).matrix
            self._adopt(Colouring(sp.csr_array((other != 0) + (matrix != 0))))
            self._last = None
            self._update(site.x, site.f)

    def _update(self, x: Vector, f: Vector) -> None:
        """Make `_last` the Jacobian at x. It is checked, unless something has borne it out."""
        raise_peaks(self._peaks, x)
        last = self._last
        if last is not None and not self._confirmed:
            if self._still_holds(last, x, f):
                self._last = JacobianAt(x.copy(), f, last.matrix)
                return
            self._is_linear = self._is_linear and is_linear(self._site(x, f))
        matrix, self._confirmed = self._derivative(x, f)
        if not (self._confirmed or (last is not None and predicts(last, JacobianAt(x, f, matrix)))):
            matrix = self._checked(self._site(x, f), matrix)
        self._last = JacobianAt(x.copy(), f, matrix)
        self._store_findings()

    def _store_findings(self) -> None:
        found = self._findings
        found.is_dense = not self.is_sparse
        found.colouring = self.colouring if self.is_sparse else None
        found.sparse_part = None if self.is_sparse else self.colouring

    def _derivative(self, x: Vector, f: Vector) -> Derivative:
        if self.colouring is None:
            return Derivative(sp.csr_array((f.size, x.size)))
        if self._is_linear and not self._exact:
            matrix = secants(self._site(x, f), self.colouring)
            if is_finite(matrix):
                return Derivative(matrix)
        return self._differentiate(x, f)

    def _still_holds(self, last: JacobianAt, x: Vector, f: Vector) -> bool:
        """Whether the function has been linear since then. Two calls spare one for each colour."""
        return (
            self.colouring is not None
            and len(self.colouring.groups) > FEWEST_TO_SPARE
            and predicts(last, JacobianAt(x, f, last.matrix), LINEAR)
            and Check(self._site(x, f), self._generator).misfits(last.matrix).max() <= LINEAR
        )

    def _checked(self, site: ProbeSite, matrix: Matrix) -> Matrix:
        """The matrix, or a new one after the pattern has been mended in the rows that misfit."""
        x, f = site.x, site.f
        check = Check(site, self._generator)
        wrong = check.misfits(matrix) > self._tolerated
        if wrong.any() or not self.colouring:
            found, crowded = peel(site, check, wrong, min(MOST_JACOBIANS * x.size, MOST_CALLS))
            self.is_sparse = not crowded.any()
            if not self.is_sparse:  # a dense row's diagonal keeps the sparse part regular
                diagonal = sp.diags_array(1.0 * crowded[: min(found.shape)], shape=found.shape)
                found = found * ~crowded[:, None] + diagonal
            before = self.colouring.pattern() if self.colouring else 0 * found
            pattern = sp.csr_array(before + found)
            if pattern.nnz > before.nnz or not self.colouring:
                self._adopt(Colouring(pattern))
                matrix = self._derivative(x, f).matrix
            # What is left is curvature or a kink, and may as well turn up in another row next.
            left = check.misfits(matrix)
            usual = min(30 * left.max(), MOST_TOLERATED)
            self._tolerated = np.maximum(self._tolerated, np.maximum(10 * left, usual))
        return matrix
