"""A pile of spheres with true friction cones."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from cpsolve._base.arrays import Vector
from cpsolve._problems.contact import Contact
from cpsolve.library.entry import Entry

STEP, GRAVITY = 0.01, 9.81  # seconds, and metres per second squared
REACH = 0.05  # of the unit diameter: a gap that might close within the step


def sphere_pile(side: int = 5, mu: float = 0.4, disorder: float = 0.0, seed: int = 0) -> Entry:
    """One time step of ``side**3`` spheres in a box. There are about ``4 * side**3`` contacts.

    The layers are squares, each in the hollows of the one below. The spheres differ in mass, and
    start at rest. `disorder` moves each by about that share of its diameter. Even 1e-4 makes the
    gaps of redundant contacts disagree, and the problem much harder.

    Parameters
    ----------
    side
        The spheres on each edge of the box.
    mu
        The coefficient of friction.
    disorder
        The share of its diameter by which a sphere is out of place.
    seed
        Of the random data.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = sphere_pile(2)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (63, True)
    """
    generator, count, spacing = np.random.default_rng(seed), side**3, 1.1
    i, j, k = np.indices((side,) * 3).reshape(3, -1)
    height = np.sqrt(1 - spacing**2 / 2)
    centres = np.c_[spacing * (i + k % 2 / 2), spacing * (j + k % 2 / 2), height * k] + 0.5
    centres += disorder * generator.standard_normal((count, 3))
    first, second = KDTree(centres).query_pairs(1 + REACH, output_type="ndarray").T
    offsets = centres[first] - centres[second]
    distances = np.linalg.norm(offsets, axis=1)
    touches = [(first, second, offsets / distances[:, None], distances - 1)]
    far = spacing * (side - 0.5) + 1
    for axis, sign in (2, 1), (0, 1), (1, 1), (0, -1), (1, -1):  # the floor and the four walls
        gaps = (centres[:, axis] if sign > 0 else far - centres[:, axis]) - 0.5
        near = np.flatnonzero(gaps < REACH)
        touches.append(
            (near, 0 * near - 1, np.tile(sign * np.eye(3)[axis], (near.size, 1)), gaps[near])
        )
    first, second, normals, gaps = map(np.concatenate, zip(*touches, strict=True))
    H = _jacobian(first, normals, 1, count) + _jacobian(second, normals, -1, count)
    inertia = np.outer(generator.uniform(0.5, 2, count), [1, 1, 1, 0.1, 0.1, 0.1])
    free = np.tile(-STEP * GRAVITY * np.eye(6)[2], (count, 1))
    w = np.outer(np.maximum(gaps, 0) / STEP, [1, 0, 0]).ravel()
    M, f = sp.diags_array(inertia.ravel()), (inertia * free).ravel()
    problem = Contact.from_bodies(M, H, f, w, np.full(gaps.size, mu))
    return Entry(f"sphere_pile-{w.size}", problem, (0 * w,), "generated")


def _jacobian(bodies: Vector, normals: Vector, sign: int, count: int) -> sp.csr_array:
    """The forces and torques on one side of each contact. A body of -1 is a wall."""
    tangents = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    frames = np.stack([normals, tangents, np.cross(normals, tangents)], axis=1)
    wrenches = np.concatenate([sign * frames, np.cross(-normals[:, None] / 2, frames)], axis=2)
    contact, axis, entry = np.nonzero(wrenches * (bodies >= 0)[:, None, None])
    places = 6 * bodies[contact] + entry, 3 * contact + axis
    return sp.csr_array((wrenches[contact, axis, entry], places), (6 * count, 3 * bodies.size))
