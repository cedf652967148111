"""Frictional contact with Coulomb's cones."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import Any, NoReturn

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.csr import checked_csr
from cpsolve._base.inputs import as_matrix, as_vector, require_finite
from cpsolve._base.status import Stall
from cpsolve._numerics.friction.bodies import Bodies
from cpsolve._numerics.friction.law import ContactLaw
from cpsolve._numerics.linalg.sizes import is_finite
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.edits import OnlyArgument, SetOnce
from cpsolve._problems.problem import Problem
from cpsolve._problems.statements import Answer, Friction

MOTION = 1e-6  # of the free velocities: a hundred times what the verdict leaves of an error
_STATES = np.array(["parts", "sticks", "slides"])
_CSR_ARRAYS = "data", "indices", "indptr"
_NO_BOUNDS = "the impulses of a Contact have no bounds but their cones"
_NEW_BODIES = "call Contact.from_bodies again"
_SHOWN = "W", "q", "mu"
_OF_BODIES = "M", "H", "f", "w", "joints"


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
        One coefficient of friction for each contact. ``q.size / mu.size`` is the dimension. Where
        it is infinite, a contact that presses cannot slip. There may be no contacts at all.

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
    joints = OnlyArgument(_NEW_BODIES)
    _data = (*_SHOWN, *_OF_BODIES)
    _seen: tuple[Any, Any, Any] = None, None, None  # the W, q and mu of `_law`
    _cones: Any = None  # the last that there were any of
    _idle_mu: Any = None  # one number, if that has been given since
    _parts: Mapping[str, Any] | None = None  # the checked arguments of `from_bodies`

    def __init__(self, W: Any, q: Any, mu: Any) -> None:
        q = _finite_vector(q, "q")
        self._set_up(_finite_matrix(W, "W", (q.size, q.size)), q, mu, None)

    def _set_up(self, W: Any, q: Vector, mu: Any, bodies: Bodies | None) -> None:
        self._show(W, ContactLaw(W, q, _checked_friction(mu, q.size), bodies))
        ub = np.empty(q.size)
        ub.fill(np.inf)
        vars(self).update(lb=-ub, ub=ub, size=q.size, names=None)
        self._checked_bounds = self.lb, self.ub, q.size

    def _show(self, W: Any, law: ContactLaw) -> None:
        self._law, self._seen = law, (W, law.q, law.cones.mu)
        if law.q.size:
            self._cones, self._idle_mu = law.cones, None
        for name in _SHOWN:
            vars(self).pop(name, None)

    # These are copies, which may be edited. Most are never asked for.
    @cached_property
    def W(self) -> Any:
        """The matrix, or None if the bodies would give one that is too large."""
        return None if self._seen[0] is None else self._seen[0].copy()

    @cached_property
    def q(self) -> Vector:
        """The velocities without any impulse."""
        return self._seen[1].copy()

    @cached_property
    def mu(self) -> Vector:
        """The coefficients of friction."""
        return self._seen[2].copy()

    def _take_edits(self) -> None:
        """Another q is another w to the bodies. Another W is no longer theirs."""
        if vars(self).keys().isdisjoint(_SHOWN):
            return
        same_W, same_q, same_mu = (
            name not in vars(self) or _is_same(vars(self)[name], seen)
            for name, seen in zip(_SHOWN, self._seen, strict=True)
        )
        if same_W and same_q and same_mu:
            return
        require_finite(q := as_vector(self.q, "q", size := self._law.q.size), "q")
        W = self._seen[0] if same_W else _finite_matrix(self.W, "W", (size, size))
        mu, bodies = _checked_friction(self.mu, size), self._law.bodies if same_W else None
        self._shift_w(q)
        self._law, self._seen = ContactLaw(W, q, mu, bodies), (W, q, mu)

    def _shift_w(self, q: Vector) -> None:
        if self._parts is not None and q is not self._law.q:
            self._parts = {**self._parts, "w": self._parts["w"] + (q - self._law.q)}

    def _adopt(self, data: Mapping[str, Any]) -> None:
        law = self._law
        if not data.keys().isdisjoint(_OF_BODIES):
            if law.bodies is None or self._parts is None or "W" in data or "q" in data:
                raise TypeError("M, H, f, w and joints are for Contact.from_bodies, without W or q")
            self._adopt_bodies(self._parts, law.bodies, data)
        elif "W" in data:
            q = _finite_vector(data.get("q", law.q), "q")
            W = _finite_matrix(data["W"], "W", (q.size, q.size))
            self._set_up(W, q, self._friction(data, q.size), None)
        else:
            q = _finite_vector(data["q"], "q", law.q.size) if "q" in data else law.q
            self._shift_w(q)
            self._keep_matrix(q, data, law.bodies)

    def _adopt_bodies(
        self, old: Mapping[str, Any], bodies: Bodies, data: Mapping[str, Any]
    ) -> None:
        parts = {name: data.get(name, old[name]) for name in _OF_BODIES}
        if not data.keys() <= {"f", "w", "mu"}:
            self._set_up_bodies(**parts, mu=self._friction(data, np.size(parts["w"])))
            return
        f, w = (_finite_vector(parts[name], name, old[name].size) for name in "fw")
        self._parts, bodies = {**old, "f": f, "w": w}, bodies.pushed(f)
        self._keep_matrix(_free_velocities(bodies, w), data, bodies)

    def _keep_matrix(self, q: Vector, data: Mapping[str, Any], bodies: Bodies | None) -> None:
        mu = self._friction(data, q.size)
        mu = _checked_friction(mu, q.size) if "mu" in data else mu
        if mu.size == self._law.cones.mu.size:
            self._show(self._seen[0], self._law.changed(q, mu, bodies))
        else:
            self._set_up(self._seen[0], q, mu, bodies)

    def _friction(self, data: Mapping[str, Any], rows: int) -> Any:
        """One number serves all contacts. So does one that is left out, if all have had it."""
        if "mu" not in data and rows == self._law.q.size:
            return self._law.cones.mu
        cones = self._law.cones if self._cones is None else self._cones
        common = cones.mu[0] if np.unique(cones.mu).size == 1 else cones.mu[:rows]
        mu = data.get("mu", common if self._idle_mu is None else self._idle_mu)
        if not (np.ndim(mu) or rows):
            self._idle_mu = _checked_friction(mu, 2)[0]
        if np.ndim(mu) or (self._cones is None and rows):  # nothing tells the dimension then
            return mu
        return np.full(rows // cones.dimension, mu)

    @staticmethod
    def from_bodies(M: Any, H: Any, f: Any, w: Any, mu: Any, joints: Any = None) -> "Contact":
        """The problem of bodies with ``M v = H r + f``, whose contacts move at ``u = H' v + w``.

        Parameters
        ----------
        M
            The mass matrix, dense or sparse. It must be regular, with a positive diagonal.
        H
            One row for each velocity of a body, and one column for each row of a contact.
        f, w, mu
            The bodies' momenta without contact, the contacts' velocities at rest, and the friction.
        joints
            A pair ``(G, b)``, for which ``G' v + b = 0`` holds too. G has one column for each such
            row, and G times their impulses is added to ``M v``. Rows may be redundant.

        Returns
        -------
        Contact
            Its result also has `velocities`, those of the bodies, and with joints `joint_impulses`.
            W is formed only if it is sparse or small.

        Examples
        --------
        >>> from cpsolve import Contact, solve
        >>> falling = Contact.from_bodies(2 * np.eye(2), np.eye(2), [-2, 4], [0, 0], [0.5])
        >>> solve(falling).velocities.round(6)
        array([0. , 1.5])
        """
        problem = object.__new__(Contact)
        problem._set_up_bodies(M, H, f, w, joints, mu)
        return problem

    def _set_up_bodies(self, M: Any, H: Any, f: Any, w: Any, joints: Any, mu: Any) -> None:
        f, w = _finite_vector(f, "f"), _finite_vector(w, "w")
        M, H = _finite_matrix(M, "M", (f.size, f.size)), _finite_matrix(H, "H", (f.size, w.size))
        if not (f.size and (M.diagonal() > 0).all()):
            raise ValueError("M must have a positive diagonal")
        bodies = Bodies(M, H, f, joints := _checked_joints(joints, f.size))
        q = _free_velocities(bodies, w)
        with np.errstate(all="ignore"):
            W = bodies.delassus()
        self._set_up(None if W is None else checked_csr(W), q, mu, bodies)
        self._parts = {"M": M, "H": H, "f": f, "w": w, "joints": joints}

    @staticmethod
    def from_fclib(path: str | PathLike[str]) -> "Contact":
        """Read a local or a global problem from one of FCLIB's HDF5 files. It needs h5py.

        Parameters
        ----------
        path
            The file. One that is damaged, or has rolling friction, raises a `ValueError`. Equality
            constraints become joints, or in a local problem are eliminated.
            If it stores one triangle of M or W, the other is filled in.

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
        self._take_edits()
        if x0 is None or (self.size == 0 and np.size(x0) == 0):
            box, x = Box(self.lb, self.ub), np.zeros(self._law.q.size)
        else:
            box, x = self._box_and_start(x0)
        if box.bounded:
            raise ValueError(f"lb and ub must stay infinite: {_NO_BOUNDS}")
        return Friction(box, self._law.cones.clip(x), self._law)

    def _report(self, answer: Answer) -> dict[str, Any]:
        law = self._law
        states = _STATES.take(law.cones.states(answer.x, answer.fun, MOTION * law.speed(answer.x)))
        fields = {"x": answer.x, "fun": answer.fun, "states": states}
        if law.bodies is not None:
            motion, size = law.bodies.velocities(answer.x), law.bodies.size
            fields["velocities"] = motion[:size]
            if self._parts is not None and self._parts["joints"] is not None:
                fields["joint_impulses"] = -motion[size:]
        return fields

    def _start_at(self, solution: Any) -> Any:
        """Contacts come and go, and nothing tells which of them have stayed."""
        return np.ravel(solution) if np.size(solution) == self.size else None

    def _row_name(self, row: int) -> str:
        contact, axis = divmod(row, self._law.cones.dimension)
        return f"the {('normal', 'first tangent', 'second tangent')[axis]} of contact {contact}"

    def _column_name(self, column: int) -> str:
        return self._row_name(column)

    def _facts(self) -> dict[str, Any]:
        return {"contacts": self._law.cones.mu.size, "dimension": self._law.cones.dimension}


def _checked_friction(given: Any, rows: int) -> Vector:
    mu = as_vector(given, "mu")
    if rows not in (2 * mu.size, 3 * mu.size):
        raise ValueError(
            f"there must be 2 or 3 rows for each of the {mu.size} entries of mu, "
            f"but there are {rows}"
        )
    if mu.size and not mu[mu.argmin()] >= 0:
        require_finite(np.where(np.isinf(mu), 0, mu), "mu")
        raise ValueError(f"mu must not be negative, but mu[{mu.argmin()}] = {mu.min():g}")
    return mu


def _checked_joints(joints: Any, velocities: int) -> tuple[Any, Vector] | None:
    if joints is None:
        return None
    if not isinstance(joints, tuple | list) or len(joints) != 2:
        raise TypeError(f"joints must be a pair (G, b), got {joints!r:.60}")
    b = _finite_vector(joints[1], "the b of joints")
    return _finite_matrix(joints[0], "the G of joints", (velocities, b.size)), b


def _free_velocities(bodies: Bodies, w: Vector) -> Vector:
    """q, the velocities of the contacts without any impulse."""
    try:
        with np.errstate(all="ignore"):
            motion = bodies.velocities(np.zeros(w.size))
    except Stall:
        motion = np.array([np.nan])
    if not is_finite(motion):
        raise ValueError("M is singular")
    if not bodies.are_joined(motion):
        raise ValueError("the joints contradict each other: no v has G' v + b = 0")
    return bodies.denoised(_finite_vector(bodies.H.T @ motion + w, "the free velocities"))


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


def _finite_vector(given: Any, name: str, size: int | None = None) -> Vector:
    if not is_finite(vector := as_vector(given, name, size)):
        require_finite(vector, name)
    return vector


def _finite_matrix(given: Any, name: str, shape: tuple[int, int]) -> Any:
    if 0 in shape and 0 in np.shape(given):  # however the empty one is written
        return np.zeros(shape)
    if not is_finite(matrix := as_matrix(given, name, shape, copy=True)):
        require_finite(matrix, name)
    return matrix
