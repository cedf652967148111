"""Frictional contact with Coulomb's cones."""

from os import PathLike
from typing import Any, NoReturn

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import as_matrix, as_vector, require_finite
from cpsolve._base.status import Stall
from cpsolve._numerics.friction.law import Bodies, ContactLaw
from cpsolve._problems.edits import OnlyArgument, SetOnce
from cpsolve._problems.problem import Problem
from cpsolve._problems.statements import Answer, Friction

MOTION = 1e-6  # of the free velocities: a hundred times what the verdict leaves of an error
_STATES = np.array(["parts", "sticks", "slides"])
_CSR_ARRAYS = "data", "indices", "indptr"
_NO_BOUNDS = "the impulses of a Contact have no bounds but their cones"
_NEW_BODIES = "call Contact.from_bodies again"


class Contact(Problem):
    """Find impulses r and velocities ``u = W r + q`` that obey Coulomb's law at each contact.

    A contact has two or three rows, the normal one first. It *parts*, with no impulse and
    ``u_N >= 0``. Or it *sticks*, with ``u = 0`` and ``|r_T| <= mu r_N``. Or it *slides*, with
    ``u_N = 0``, ``|r_T| = mu r_N``, and r_T against u_T.

    In the result, `x` holds the impulses, `fun` the velocities, and `states` one of those three
    words for each contact.

    Parameters
    ----------
    W
        A dense or sparse matrix. It may be singular, and not quite symmetric.
    q
        The velocities without any impulse.
    mu
        One coefficient of friction for each contact. ``q.size / mu.size`` is the dimension.

    Examples
    --------
    A unit mass lands at a speed of 1, while it moves sideways at 2:

    >>> from cpsolve import Contact, solve
    >>> result = solve(Contact(np.eye(2), [-1, 2], [0.5]))
    >>> result.x.round(6), result.fun.round(6), str(result.states[0])
    (array([ 1. , -0.5]), array([0. , 1.5]), 'slides')
    """

    lb, ub = SetOnce(_NO_BOUNDS), SetOnce(_NO_BOUNDS)
    M, H = OnlyArgument(_NEW_BODIES), OnlyArgument(_NEW_BODIES)
    f, w = OnlyArgument(_NEW_BODIES), OnlyArgument(_NEW_BODIES)
    _seen: tuple[Any, Any, Any] = None, None, None  # copies of the W, q and mu of `_law`

    def __init__(self, W: Any, q: Any, mu: Any) -> None:
        q = _finite_vector(q, "q")
        self._set_up(_finite_matrix(W, "W", (q.size, q.size)), q, mu, None)

    def _set_up(self, W: Any, q: Vector, mu: Any, bodies: Bodies | None) -> None:
        mu = _checked_friction(mu, q.size)
        self._law, self._seen = ContactLaw(W, q, mu, bodies), (W, q, mu)
        self.W, self.q, self.mu = None if W is None else W.copy(), q.copy(), mu.copy()
        super().__init__(-np.inf, np.inf, q.size, None)

    def _take_edits(self) -> None:
        """Another q is another w to the bodies. Another W is no longer theirs."""
        same_W, same_q, same_mu = map(_is_same, (self.W, self.q, self.mu), self._seen)
        if same_W and same_q and same_mu:
            return
        require_finite(q := as_vector(self.q, "q", size := self._law.q.size), "q")
        W = self._seen[0] if same_W else _finite_matrix(self.W, "W", (size, size))
        mu, bodies = _checked_friction(self.mu, size), self._law.bodies if same_W else None
        self._law, self._seen = ContactLaw(W, q, mu, bodies), (W, q, mu)

    @staticmethod
    def from_bodies(M: Any, H: Any, f: Any, w: Any, mu: Any) -> "Contact":
        """The problem of bodies with ``M v = H r + f``, whose contacts move at ``u = H' v + w``.

        Parameters
        ----------
        M
            The mass matrix, dense or sparse. It must be regular, with a positive diagonal.
        H
            One row for each velocity of a body, and one column for each row of a contact.
        f, w, mu
            The bodies' momenta without contact, the contacts' velocities at rest, and the friction.

        Returns
        -------
        Contact
            Its result also has `velocities`, those of the bodies. No dense W is formed.

        Examples
        --------
        >>> from cpsolve import Contact, solve
        >>> falling = Contact.from_bodies(2 * np.eye(2), np.eye(2), [-2, 4], [0, 0], [0.5])
        >>> solve(falling).velocities.round(6)
        array([0. , 1.5])
        """
        f, w = _finite_vector(f, "f"), _finite_vector(w, "w")
        M, H = _finite_matrix(M, "M", (f.size, f.size)), _finite_matrix(H, "H", (f.size, w.size))
        if not (f.size and (M.diagonal() > 0).all()):
            raise ValueError("M must have a positive diagonal")
        bodies, problem = Bodies(M, H, f), object.__new__(Contact)
        try:
            with np.errstate(all="ignore"):
                q, W = bodies.H.T @ bodies.velocities(0 * w) + w, bodies.sparse_delassus()
        except Stall:
            q = np.array([np.nan])
        if not np.isfinite(q).all():
            raise ValueError("M is singular")
        problem._set_up(W, q, mu, bodies)
        return problem

    @staticmethod
    def from_fclib(path: str | PathLike[str]) -> "Contact":
        """Read a local or a global problem from one of FCLIB's HDF5 files. It needs h5py.

        Parameters
        ----------
        path
            The file. One that is damaged, or has equality constraints or rolling friction, raises
            a `ValueError`. If it stores one triangle of M or W, the other is filled in.

        Returns
        -------
        Contact

        Examples
        --------
        >>> import tempfile, h5py
        >>> stored = {"spacedim": [2], "vectors/q": [-2.0, 3.0], "vectors/mu": [0.5]}
        >>> W = {"m": [2], "n": [2], "nz": [2], "i": [0, 1], "p": [0, 1], "x": [1.0, 1.0]}
        >>> stored |= {f"W/{key}": value for key, value in W.items()}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     with h5py.File(f"{folder}/block.hdf5", "w") as file:
        ...         file.create_group("fclib_local").update(stored)
        ...     block = Contact.from_fclib(f"{folder}/block.hdf5")
        >>> from cpsolve import solve
        >>> solve(block).x.round(6)
        array([ 2., -1.])
        """
        from cpsolve._problems.fclib import read_fclib

        parts = read_fclib(path)
        try:
            return Contact(**parts) if "W" in parts else Contact.from_bodies(**parts)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def fix(self, where: Any, value: float) -> NoReturn:
        """A contact's impulse cannot be fixed, so this raises a `TypeError`."""
        raise TypeError("the impulses of a Contact cannot be fixed")

    def _state(self, x0: Any) -> Friction:
        box, x = self._box_and_start(x0)
        if box.bounded:
            raise ValueError(f"lb and ub must stay infinite: {_NO_BOUNDS}")
        return Friction(box, self._law.cones.clip(x), self._law)

    def _report(self, answer: Answer) -> dict[str, Any]:
        law, d = self._law, self._law.cones.dimension
        least, u = MOTION * law.speed(answer.x), answer.fun.reshape(-1, d)
        touching = (answer.x[::d] > 0) & (u[:, 0] <= least)
        states = _STATES[touching * (1 + (np.abs(u[:, 1:]).max(axis=1) > least))]
        fields = {"x": answer.x, "fun": answer.fun, "states": states}
        return fields | ({"velocities": law.bodies.velocities(answer.x)} if law.bodies else {})

    def _row_name(self, row: int) -> str:
        contact, axis = divmod(row, self._law.cones.dimension)
        return f"the {('normal', 'first tangent', 'second tangent')[axis]} of contact {contact}"

    def _column_name(self, column: int) -> str:
        return self._row_name(column)

    def _facts(self) -> dict[str, Any]:
        return {"contacts": self._law.cones.mu.size, "dimension": self._law.cones.dimension}


def _checked_friction(given: Any, rows: int) -> Vector:
    mu = _finite_vector(given, "mu")
    if mu.size == 0 or rows not in (2 * mu.size, 3 * mu.size):
        raise ValueError(
            f"there must be 2 or 3 rows for each of the {mu.size} entries of mu, "
            f"but there are {rows}"
        )
    if (mu < 0).any():
        raise ValueError(f"mu must not be negative, but mu[{mu.argmin()}] = {mu.min():g}")
    return mu


def _is_same(given: Any, seen: Any) -> bool:
    """Whether an attribute is still equal to its copy, which is an array, a CSR array or None."""
    if type(given) is not type(seen) or seen is None:
        return given is seen
    if given.shape != seen.shape:
        return False
    if isinstance(seen, np.ndarray):
        return bool(given.dtype == seen.dtype and given.tobytes() == seen.tobytes())
    stored_alike = all(_is_same(getattr(given, k), getattr(seen, k)) for k in _CSR_ARRAYS)
    return stored_alike or not (given != seen).nnz  # SciPy may have sorted the entries


def _finite_vector(given: Any, name: str) -> Vector:
    require_finite(vector := as_vector(given, name), name)
    return vector


def _finite_matrix(given: Any, name: str, shape: tuple[int, int]) -> Any:
    require_finite(matrix := as_matrix(given, name, shape, copy=True), name)
    return matrix
