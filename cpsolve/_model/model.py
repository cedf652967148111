"""A problem as one solve sees it: complementarity conditions on a box, or equations."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from math import inf
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from cpsolve._base.arrays import DENSE_LIMIT, Mask, Matrix, Vector, entries, scaled
from cpsolve._base.budget import Budget
from cpsolve._base.operators import Operator, is_operator
from cpsolve._base.status import Stall, Status
from cpsolve._derivatives.structure import Structure
from cpsolve._model.evaluation import Evaluation
from cpsolve._model.function import Function
from cpsolve._model.view import Pair, View
from cpsolve._numerics.friction.law import ContactLaw
from cpsolve._numerics.linalg.sizes import is_finite
from cpsolve._numerics.pivoting.kept import KeptJacobian
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._numerics.sets.polyhedron import Polyhedron
from cpsolve._numerics.sets.region import Region
from cpsolve._problems.conditions import Counts
from cpsolve._problems.statements import Answer

State = TypeVar("State")
DEFAULT_TOL = 1e-8
INSIDE = 1e-8  # empirical: the relative distance from a bound at which a slope is taken instead


class _Views:
    """The strategies' states for each kind of view, as a warm start inherits them."""

    def __init__(self) -> None:
        self.states: dict[str, dict[type, Any]] = {}


class _FunctionCache:
    """What is known of one function. A model shares it with the copies that its runs work on."""

    __slots__ = ("calls", "earlier", "facts", "first", "kept", "last")

    def __init__(self) -> None:
        # The first Jacobian is kept for restarts, and the last for the strategies' sake.
        self.first: Evaluation | None = None
        self.last: Evaluation | None = None
        self.facts: dict[Any, Any] = {}
        self.calls = 0  # that the last Jacobian took
        self.kept: dict[type, Any] = {}  # by this solve
        self.earlier: dict[type, Any] = {}  # and by those before it


class Model:
    """``box.lb <= x <= box.ub`` complementary to ``fun(x)``.

    Attributes
    ----------
    box
        The bounds, as `lb` and `ub`.
    region
        The set in which a solution must lie. It is the box, unless the problem has cones.
    excusing
        The bounds that excuse their variables' rows from being zero, or None.
    contact
        The `ContactLaw` of a contact problem, or None.
    counts
        Those of a `GCP`'s pairs, equations and inequalities, or None. Its `fun` gives c, d, a and b
        in one vector, which ``counts.split`` takes apart.
    tol
        The residual that the solve must reach.
    affine
        ``(M, q)`` if the function is known to be ``M x + q``, else None.
    budget
        Call ``budget.check_time()`` in a long loop.
    hints
        A dict that all strategies share, and that a warm start inherits. Prefer `recall`.
    is_warm
        Whether the solve follows a related one, so that its start is likely to be near a solution.
    has_multipliers
        Whether it is the KKT system of a `VI` or a game.
    multipliers
        In that case a mask of the variables that are multipliers, and otherwise None.

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve import NCP
    >>> from cpsolve.testing import make_system
    >>> system = make_system(NCP(lambda x: x**2 - 4), [1])
    >>> model, x = system.model, np.array([3.0])
    >>> model.fun(x), model.residual(x, model.fun(x))
    (array([5.]), 3.0)
    """

    complementarity = True
    composite: "Composite | None" = None
    polyhedron: Polyhedron | None = None
    contact: ContactLaw | None = None
    counts: Counts | None = None
    has_paired_view = False
    has_cases = False  # whether each row is one of several entries of the function
    tol = DEFAULT_TOL
    is_warm = False
    has_multipliers = False
    multipliers: Mask | None = None

    def __init__(
        self, function: Function, box: Box, budget: Budget, tol: float = DEFAULT_TOL
    ) -> None:
        self.function, self.box, self.budget, self.tol = function, box, budget, tol
        self.region: Region = box
        self.excusing = box if self.complementarity else None
        self.fun: Callable[[Vector], Vector] = function.value
        self.affine = function.affine
        self.hints: dict[str, Any] = {}
        self.states: dict[type, Any] = {}
        self.inherited: dict[type, Any] = {}
        self._view = function if isinstance(function, View) else None
        self._known = _FunctionCache()

    @property
    def is_linear(self) -> bool:
        """Whether `fun` is known to have the same Jacobian everywhere."""
        return self.affine is not None

    def at(self, x: Vector, f: Vector) -> Evaluation:
        """What is known at x, where the function is f."""
        known, key = self._known, x.tobytes()
        if known.last is not None and known.last.key == key:
            return known.last
        if known.first is not None and known.first.key == key:
            return known.first
        return Evaluation(x, f, self._differentiate, self.function.exact)

    def jac(self, x: Vector, f: Vector) -> Matrix:
        """The Jacobian at x, where the function is f. Raises `Stall` if it is not finite."""
        known = self._known
        last = known.last
        if last is not None and (self.affine or last.key == x.tobytes()):
            return last.jacobian
        evaluation = self.at(x, f)
        matrix = evaluation.jacobian
        known.first = known.first or evaluation
        known.last = evaluation
        return matrix

    def _differentiate(self, x: Vector, f: Vector) -> Matrix:
        before = self.budget.nfev
        matrix = self.function.jacobian(x, f)
        self._known.calls = self.budget.nfev - before
        if self._known.calls and type(matrix) is np.ndarray:
            self.budget.note_dense_differences(min(self._known.calls, x.size))
        return matrix if self.affine or is_finite(matrix) else self._repaired(matrix, x)

    def jacobian_calls(self) -> int:
        """How many evaluations the last Jacobian took."""
        return self._known.calls

    def kept_jacobian(self) -> Matrix:
        """The Jacobian of the rows that is being kept from some earlier point, or None."""
        known = self._known
        return self._kept().matrix if known.kept or known.earlier else None

    def kept_correction(self, f: Vector) -> Vector | None:
        """Its Newton correction for the rows f, if the factors at hand give that."""
        return self._kept().solve_if_factored(f)

    def _kept(self) -> KeptJacobian:
        known = self._known
        return known.kept.get(KeptJacobian) or known.earlier.get(KeptJacobian) or KeptJacobian()

    def products(self, x: Vector, f: Vector) -> Matrix:
        """An operator of differences for a large function with no pattern, or else the Jacobian."""
        operator = self.function.products(x, f)
        return self.jac(x, f) if operator is None else operator

    def cheap_jacobian(self, x: Vector, f: Vector) -> Matrix | None:
        """That of the rows, unless it is an operator or takes a call for each of many columns."""
        structure = self.function.structure
        if structure is not None and not structure.has_whole_pattern(*self.restore(x, f)):
            return None
        matrix = self.rows_jacobian(x, f)
        return None if is_operator(matrix) else matrix

    def adapt_to_noise(self, x: Vector, f: Vector) -> bool:
        """Measure the function's noise. True if it has spoilt the Jacobians so far."""
        if spoilt := self.function.adapt_to_noise(x, f):
            self._forget_jacobians()
        return spoilt

    def mend_jacobians(self, x: Vector, f: Vector) -> bool:
        """After a stall at x. True if noise or gaps in the pattern have spoilt those so far."""
        if self.adapt_to_noise(x, f):
            return True
        structure = self.function.structure
        if not (isinstance(structure, Structure) and structure.finds_more(x, f)):
            return False
        self._forget_jacobians()
        return True

    def _forget_jacobians(self) -> None:
        self._known.first = self._known.last = None
        self._known.kept[KeptJacobian] = KeptJacobian()

    def once(self, work_out: Callable[..., State], *given: Any) -> State:
        """``work_out(model, *given)`` the first time, and the same answer from then on."""
        facts = self._known.facts
        if work_out not in facts:
            facts[work_out] = work_out(self, *given)
        return facts[work_out]

    def recall(self, kind: type[State]) -> State:
        """This solve's one object of a class that a strategy owns, and that a warm start inherits.

        It begins as ``kind()``, or as a shallow copy of the earlier solve's. So replace its
        attributes, and do not change them in place. It must pickle.
        """
        if kind not in self.states:
            self.states[kind] = copy(self.inherited[kind]) if kind in self.inherited else kind()
        return self.states[kind]

    def keep(self, kind: type[State]) -> State:
        """As `recall`, for what is large or does not pickle, such as factors.

        It passes only from one solve of a `Solver` to the next, if that has succeeded, and never
        into a result. The data may have changed at will since, so check whatever you reuse. On a
        scaled or presolved view of the problem, it begins anew in each solve.
        """
        known = self._known
        if kind not in known.kept:
            known.kept[kind] = copy(known.earlier[kind]) if kind in known.earlier else kind()
        return known.kept[kind]

    def inherit(
        self, hints: dict[str, Any], states: dict[type, Any], kept: dict[type, Any] | None = None
    ) -> None:
        """Take over what the strategies have learnt in an earlier solve, which makes this warm."""
        self.hints, self.inherited = dict(hints), states
        self.is_warm = True
        self._known.earlier = kept or {}

    def all_kept(self) -> dict[type, Any]:
        """What this solve and the earlier ones have asked to `keep`."""
        return self._known.earlier | self._known.kept

    def through(self, view: View) -> "Model":
        """This model as a view shows it. Strategies keep states of their own for it."""
        seen = self._seen_through(view)
        views = self.recall(_Views)
        seen.inherit(self.hints, views.states.get(view.kind, {}))
        seen.is_warm = self.is_warm
        if seen.box.size == self.box.size:
            seen.multipliers = self.multipliers
        views.states = {**views.states, view.kind: seen.states}
        return seen

    def _seen_through(self, view: View) -> "Model":
        return Model(view, view.box, self.budget, view.tol)

    def for_run(self) -> "Model":
        """A copy that shares all that is known, and whose tolerance one run may `tighten`."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def tighten(self, tol: float) -> None:
        """Ask the strategies for a smaller residual than so far."""
        self.tol = min(self.tol, tol)

    def traits(self, f: Vector) -> frozenset[str] | None:
        """Those of `System`, if this is a system of equations already. Otherwise it is None."""
        return None

    def has_entries(self, x: Vector, f: Vector) -> bool:
        """Whether the Jacobian is a matrix, and not an operator."""
        if self.kept_jacobian() is not None:
            return True
        try:
            fits = x.size * f.size <= DENSE_LIMIT
            is_ours = self.function.by_differences or self.function.structure is not None
            return (fits and is_ours) or not is_operator(self.jac(x, f))
        except Stall:
            return True

    def last_jacobian(self) -> Matrix:
        """The Jacobian that was computed last, or None."""
        return self.last_linearization()[1]

    def last_evaluation(self) -> Evaluation | None:
        """The one whose Jacobian was computed last."""
        return self._known.last

    def last_linearization(self) -> tuple[Vector | None, Matrix]:
        """The point at which a Jacobian was computed last, and that Jacobian."""
        last = self._known.last
        return (None, None) if last is None else (last.x, last.jacobian)

    def rows(self, f: Vector) -> Vector:
        """The rows that must be zero, or be excused by a bound, where the function is f."""
        return f

    def met_inequalities(self, f: Vector) -> Mask | None:
        """The rows of inequalities that hold, if it has any. They are zero, and have no terms."""
        return None

    def smooth_rows(self, f: Vector, changes: Vector | None = None) -> "Model":
        """The equations that must hold where the function is f, if it `has_cases`.

        `changes` of the function's entries over a small move tell their units.
        """
        raise NotImplementedError

    def row_name(self, row: int) -> str | None:
        """That of a row which the problem itself cannot name, or else None."""
        return self.function.added_row_name(row)

    def entry_name(self, entry: int) -> str | None:
        """The same for an entry of the function's value, which is a row unless it `has_cases`."""
        return self.row_name(entry)

    def paired_view(self) -> "Model":
        """Equations as a complementarity problem with the same solutions, if `has_paired_view`."""
        raise NotImplementedError

    def known_terms(self, x: Vector) -> Vector | None:
        """The sizes against which the verdict weighs the rows, if the problem tells them."""
        return None

    def chain(self, f: Vector, jacobian: Matrix) -> Matrix:
        """The Jacobian of the rows, from that of `fun`."""
        return jacobian

    def change_of_rows(self, f: Vector, change: Matrix) -> Matrix:
        """What columns of changes to the user's function do to the rows."""
        return change

    def beside_kinks(self, at: Evaluation, hold: bool, margin: float) -> tuple["Model", Mask]:
        """The model with the slopes of one side, and the rows of contacts between two states.

        A kink counts if it is within `margin` times the error of the solution `at`.
        """
        return self, np.zeros(at.x.size, bool)

    def rows_jacobian(self, x: Vector, f: Vector) -> Matrix:
        return self.chain(f, self.jac(x, f))

    def _is_usable(self, matrix: Matrix) -> bool:
        """Whether it is finite, once the columns of fixed variables are cleared in place."""
        fixed = self.box.lb == self.box.ub
        if isinstance(matrix, np.ndarray):
            matrix[:, fixed] = 0
        else:
            matrix.data[fixed[matrix.indices]] = 0
        return max_norm(entries(matrix)) < inf

    def _repaired(self, matrix: Matrix, x: Vector) -> Matrix:
        """On a bound, a root or a logarithm has an infinite slope. Just inside, it is finite."""
        if self._is_usable(matrix):
            return matrix
        inside = self.moved_inside(x, INSIDE * min(max_norm(x) or 1, 1))
        if (inside != x).any():
            f = self.fun(inside)
            if max_norm(f) < inf:
                matrix = self.function.jacobian(inside, f)
                if self._is_usable(matrix):
                    return matrix
        raise Stall(Status.UNDEFINED, "the Jacobian holds NaN or infinity")

    def moved_inside(self, x: Vector, distance: float) -> Vector:
        """The nearest point that keeps a distance from the bounds."""
        lb, ub = self.box.lb, self.box.ub
        margin = np.minimum(distance * np.maximum(np.abs(x), 1), (ub - lb) * min(distance, 0.5))
        return self.box.clip(np.clip(x, lb + margin, ub - margin))

    def residual(self, x: Vector, f: Vector) -> float:
        """The max-norm of the problem's own residual."""
        return self.box.residual(x, f)

    def errors(self, x: Vector, f: Vector) -> Vector:
        """The problem's own residual, row by row."""
        return np.clip(f, x - self.box.ub, x - self.box.lb)

    def answer(self, x: Vector, f: Vector) -> Answer:
        """A point and its value, in the user's terms."""
        return self.function.answer(x, f)

    def restore(self, x: Vector, f: Vector) -> Pair:
        """A point and its value in the units of the original problem."""
        return (x, f) if self._view is None else self._view.restore(x, f)

    def adopt(self, x: Vector, f: Vector) -> Pair:
        """The inverse of `restore`."""
        return (x, f) if self._view is None else self._view.adopt(x, f)


Composite = tuple[Callable[[Vector], Vector], Callable[[Vector], Matrix]]
Pieces = Callable[[Vector], Iterable[tuple[Vector, Matrix]]]


class KKTModel(Model):
    """The multipliers of the constraints, if there are any, follow the problem's variables."""

    has_multipliers = True


class EquationModel(Model):
    """``outer(fun(x)) = 0`` on the box and the polyhedron. `outer` is mostly the identity.

    Examples
    --------
    >>> from cpsolve import Equation
    >>> from cpsolve.testing import make_system
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> isinstance(system.model, EquationModel), system.model.polyhedron
    (True, None)
    """

    complementarity = False
    pieces: Pieces | None = None
    composite: Composite | None = None

    def __init__(
        self,
        function: Function,
        box: Box,
        budget: Budget,
        tol: float = DEFAULT_TOL,
        polyhedron: Polyhedron | None = None,
        pieces: Pieces | None = None,
        composite: Composite | None = None,
    ) -> None:
        super().__init__(function, box, budget, tol)
        self.polyhedron, self.pieces, self.composite = polyhedron, pieces, composite

    def traits(self, f: Vector) -> frozenset[str]:
        traits = {"square"} if self.outer(f).size == self.box.size else set()
        if self.polyhedron is None:
            if traits and not self.box.bounded and self.composite is None:
                traits |= {"natural", "normal-map"}  # a complementarity problem in free variables
            traits.add("box")
        return frozenset(traits)

    def answer(self, x: Vector, f: Vector) -> Answer:
        return Answer(x, self.outer(f))

    def _seen_through(self, view: View) -> Model:
        rows, columns = view.rows, view.columns
        polyhedron = composite = None
        if (given := self.polyhedron) is not None:
            matrix = scaled(given.matrix, columns=columns)
            polyhedron = Polyhedron(matrix, given.lower, given.upper).normalized()
        if self.composite:
            outer, outer_jac = self.composite
            composite = lambda y: rows * outer(y), lambda y: scaled(outer_jac(y), rows)
        inner_rows = None if composite else rows  # a composite is scaled on the outside
        own_pieces = self.pieces

        def pieces(x: Vector) -> Iterator[tuple[Vector, Matrix]]:
            for value, matrix in own_pieces(x * columns) if own_pieces else ():
                factors = 1.0 if inner_rows is None else inner_rows
                yield factors * value, scaled(matrix, inner_rows, columns)

        parts = polyhedron, pieces if own_pieces else None, composite
        return EquationModel(view, view.box, self.budget, view.tol, *parts)

    def outer(self, f: Vector) -> Vector:
        return f if self.composite is None else self.composite[0](f)

    rows = outer

    def chain(self, f: Vector, jacobian: Matrix) -> Matrix:
        if self.composite is None:
            return jacobian
        if is_operator(jacobian):
            return Operator(aslinearoperator(self.composite[1](f)) @ jacobian)
        product = self.composite[1](f) @ jacobian
        return sp.csr_array(product) if sp.issparse(product) else np.ascontiguousarray(product)

    def residual(self, x: Vector, f: Vector) -> float:
        residual = max_norm(self.outer(f)) if max_norm(x) < inf else inf
        if self.polyhedron is None:
            return residual
        return max(residual, self.polyhedron.violation(x))

    def errors(self, x: Vector, f: Vector) -> Vector:
        return self.outer(f)
