"""Frictional contact with Coulomb's cones."""

from os import PathLike
from typing import Any, NoReturn

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import as_matrix, as_vector, require_finite
from cpsolve._base.status import Stall
from cpsolve._numerics.friction.law import Bodies, ContactLaw
from cpsolve._problems.problem import Problem
from cpsolve._problems.statements import Answer, Friction

MOTION = 1e-6  # of the free velocities: a hundred times what the verdict leaves of an error
_STATES = np.array(["parts", "sticks", "slides"])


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

    def __init__(self, W: Any, q: Any, mu: Any) -> None:
        q = _finite_vector(q, "q")
        self._set_up(_finite_matrix(W, "W", (q.size, q.size)), q, mu, None)

    def _set_up(self, W: Any, q: Vector, mu: Any, bodies: Bodies | None) -> None:
        self.W, self.q, self.mu = W, q, _finite_vector(mu, "mu")
        if self.mu.size == 0 or q.size not in (2 * self.mu.size, 3 * self.mu.size):
            raise ValueError(
                f"there must be 2 or 3 rows for each of the {self.mu.size} entries of mu, "
                f"but there are {q.size}"
            )
        if (self.mu < 0).any():
            raise ValueError(
                f"mu must not be negative, but mu[{self.mu.argmin()}] = {self.mu.min():g}"
            )
        self._law = ContactLaw(W, q, self.mu, bodies)
        super().__init__(-np.inf, np.inf, q.size, None)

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
            The file. One that is damaged, or has equality constraints, raises a `ValueError`.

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
        return {"contacts": self.mu.size, "dimension": self._law.cones.dimension}


def _finite_vector(given: Any, name: str) -> Vector:
    require_finite(vector := as_vector(given, name), name)
    return vector


def _finite_matrix(given: Any, name: str, shape: tuple[int, int]) -> Any:
    require_finite(matrix := as_matrix(given, name, shape, copy=True), name)
    return matrix
