"""However a problem with friction is written, the impulses are the planted ones.

W is well conditioned and the friction is weak, so the planted solution is the only one.
"""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from planted_problems import generator
from scipy.linalg import block_diag
from scipy.stats import ortho_group

from cpsolve import Contact, solve, verify


class Bodies(NamedTuple):
    """``M v = H r + f`` and ``u = H' v + w``, with a row of r and of u for each contact."""

    M: np.ndarray
    H: np.ndarray
    v: np.ndarray
    mu: np.ndarray
    r: np.ndarray
    u: np.ndarray

    @property
    def f(self):
        return self.M @ self.v - self.H @ self.r.ravel()

    @property
    def w(self):
        return self.u.ravel() - self.H.T @ self.v

    @property
    def W(self):
        return self.H.T @ np.linalg.solve(self.M, self.H)

    @property
    def q(self):
        return self.u.ravel() - self.W @ self.r.ravel()


def planted(rng):
    count, dimension = rng.integers(2, 7), rng.choice([2, 3])
    mu, pressure = rng.uniform(0.05, 0.3, count), rng.uniform(0.5, 2, count)
    tangents = rng.normal(size=(count, dimension - 1))
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    r, u = np.zeros((2, count, dimension))
    for k, state in enumerate(["slides", *rng.choice(["parts", "sticks", "slides"], count - 1)]):
        if state == "parts":
            u[k] = rng.uniform(0.2, 1), *tangents[k]
        elif state == "sticks":
            r[k] = pressure[k], *(0.5 * mu[k] * pressure[k] * tangents[k])
        else:
            r[k] = pressure[k], *(-mu[k] * pressure[k] * tangents[k])
            u[k, 1:] = rng.uniform(0.2, 1) * tangents[k]
    order = r.size + 2
    axes = ortho_group.rvs(order, random_state=rng)
    M = axes * rng.uniform(1, 2, order) @ axes.T
    H = ortho_group.rvs(order, random_state=rng)[:, : r.size]
    return Bodies((M + M.T) / 2, H, rng.normal(size=order), mu, r, u)


def plainly(p, rng):
    return p


def in_other_units(p, rng):
    mass, speed = 10 ** rng.uniform(-9, 3), 10 ** rng.uniform(-4, 2)
    return p._replace(M=mass * p.M, v=speed * p.v, r=mass * speed * p.r, u=speed * p.u)


def in_another_order(p, rng):
    order = rng.permutation(p.mu.size)
    columns = np.arange(p.r.size).reshape(p.r.shape)[order].ravel()
    return p._replace(H=p.H[:, columns], mu=p.mu[order], r=p.r[order], u=p.u[order])


def with_other_tangents(p, rng):
    dimension = p.r.shape[1]
    turns = [np.linalg.qr(rng.normal(size=(dimension - 1,) * 2))[0] for _ in p.mu]
    frame = block_diag(*(block_diag(1, turn) for turn in turns))
    r, u = ((each.ravel() @ frame).reshape(-1, dimension) for each in (p.r, p.u))
    return p._replace(H=p.H @ frame, r=r, u=u)


def on_a_moving_train(p, rng):
    return p._replace(v=p.v + 300)


def with_a_contact_that_barely_touches(p, rng):
    share = np.ones((p.mu.size, 1))
    share[-1] = rng.choice([0, 1e-12, 1e-7])
    return p._replace(r=share * p.r, u=share * p.u)


WRITINGS = [
    plainly,
    in_other_units,
    in_another_order,
    with_other_tangents,
    on_a_moving_train,
    with_a_contact_that_barely_touches,
]


def in_a_file(p, path, stored):
    """As FCLIB's global problem, with the matrices by columns."""
    entries = {"spacedim": [p.r.shape[1]], "vectors/f": p.f, "vectors/w": p.w, "vectors/mu": p.mu}
    for name, matrix in {"M": sp.csc_array(stored), "H": sp.csc_array(p.H)}.items():
        sizes = {"m": matrix.shape[0], "n": matrix.shape[1], "nz": -1, "nzmax": matrix.nnz}
        arrays = {"p": matrix.indptr, "i": matrix.indices, "x": matrix.data}
        entries |= {f"{name}/{key}": np.atleast_1d(v) for key, v in (sizes | arrays).items()}
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_group("fclib_global").update(entries)
    return Contact.from_fclib(path)


DOORS = {
    "dense": lambda p, _: Contact(p.W, p.q, p.mu),
    "sparse": lambda p, _: Contact(sp.csr_array(p.W), p.q, p.mu),
    "bodies": lambda p, _: Contact.from_bodies(p.M, p.H, p.f, p.w, p.mu),
    "sparse bodies": lambda p, _: Contact.from_bodies(
        sp.csr_array(p.M), sp.coo_array(p.H), p.f, p.w, p.mu
    ),
    "a file": lambda p, path: in_a_file(p, path, p.M),
    "a file with one triangle": lambda p, path: in_a_file(p, path, np.triu(p.M)),
}


@pytest.mark.seeds(2)
@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("door", DOORS)
def test_the_planted_impulses_are_found(door, writing, seed, tmp_path):
    rng = generator(door, writing.__name__, seed)
    bodies = writing(planted(rng), rng)
    problem, impulses = DOORS[door](bodies, tmp_path / "bodies.hdf5"), bodies.r.ravel()
    found = solve(problem)
    assert found.success
    assert found.x == pytest.approx(impulses, abs=1e-5 * impulses.max())
    assert verify(problem, impulses)
    assert not verify(problem, 0.99 * impulses)
