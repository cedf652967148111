import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from cpsolve import Contact, library, solve, solve_many, verify
from cpsolve._interfaces.cli import main

BY_HAND = [
    ([1, 2, 0], [0, 0, 0], "parts"),
    ([-2, 0.6, 0.8], [1, -0.3, -0.4], "sticks"),
    ([-2, 3, 4], [1, -0.45, -0.6], "slides"),
    ([-2, -3], [1, 0.75], "slides"),
]


@pytest.mark.parametrize(
    "method",
    ["auto", "lp-newton", "piecewise-lm", "contact-sweeps", "proximal-newton", "contact-smoothing"],
)
@pytest.mark.parametrize(("q", "r", "state"), BY_HAND)
def test_answers_by_hand(q, r, state, method):
    result = solve(Contact(2 * np.eye(len(q)), q, [0.75]), method=method)
    assert result.success and result.x == pytest.approx(r, abs=1e-7) and result.states[0] == state


def assert_coulombs_law(problem, result):
    r, u = (a.reshape(problem.mu.size, -1) for a in (result.x, result.fun))
    drag, slip = (np.linalg.norm(a[:, 1:], axis=1) for a in (r, u))
    assert result.success and (r[:, 0] >= 0).all() and (u[:, 0] >= -1e-6).all()
    assert (drag <= problem.mu * r[:, 0] + 1e-12).all()
    assert r[:, 0] * u[:, 0] == pytest.approx(0, abs=1e-5)  # which the convex relaxation breaks
    assert (r[:, 1:] * u[:, 1:]).sum(1) == pytest.approx(-problem.mu * r[:, 0] * slip, abs=1e-5)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 8), st.sampled_from([2, 3]))
def test_the_law_holds_for_singular_and_slightly_unsymmetric_matrices(seed, count, dimension):
    rng, n = np.random.default_rng(seed), count * dimension
    H = rng.normal(size=(max(2 * n // 3, 2), n))
    W = H.T @ H * (1 + 1e-4 * rng.normal(size=n))[:, None]
    mu = rng.uniform(0, 0.8, count) * (rng.random(count) > 0.2)
    planted = np.c_[np.ones(count), rng.uniform(-0.5, 0.5, (count, dimension - 1)) * mu[:, None]]
    opening = np.c_[rng.random(count) * (rng.random(count) > 0.6), np.zeros((count, dimension - 1))]
    problem = Contact(W, opening.ravel() - W @ planted.ravel(), mu)
    assert_coulombs_law(problem, solve(problem))


def table(mass, push):
    """A plate on four legs, which leave its forces undetermined."""
    legs = np.array([[1, 1, -1], [1, -1, -1], [-1, 1, -1], [-1, -1, -1.0]])
    frame = np.eye(3)[[2, 0, 1]]
    H = np.vstack([np.c_[frame, np.cross(leg, frame)] for leg in legs]).T
    return Contact.from_bodies(
        mass * np.eye(6), H, mass * np.array([push, 0, -1, 0, 0, 0]), np.zeros(12), [0.5] * 4
    )


@pytest.mark.parametrize("mass", [1e-12, 1e-6, 1, 1e6])
@pytest.mark.parametrize(("push", "speed"), [(0.3, 0), (0.8, 0.3)])
def test_a_table_of_any_mass(mass, push, speed):
    result = solve(problem := table(mass, push))
    assert result.success and result.velocities == pytest.approx([speed, 0, 0, 0, 0, 0], abs=1e-7)
    assert verify(problem, result) and not verify(problem, 0.999 * result.x)


def test_masses_far_apart_in_one_problem():
    masses = np.repeat([1e-12, 1e6], 2)
    result = solve(Contact(sp.diags_array(1 / masses), [-1, 2, -1, 0.2], [0.5, 0.5]))
    assert result.x / masses == pytest.approx([1, -0.5, 1, -0.2])
    assert list(result.states) == ["slides", "sticks"]


def test_coupled_bodies_never_form_their_matrix():
    n = 3000
    M = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    f = np.tile([-1, 0.3, 0], n // 3) + np.sin(np.arange(n) / 40)
    problem = Contact.from_bodies(M, sp.eye_array(n), f, np.zeros(n), np.full(n // 3, 0.3))
    assert problem.W is None
    assert_coulombs_law(problem, result := solve(pickle.loads(pickle.dumps(problem))))
    assert M @ result.velocities == pytest.approx(result.x + f)


def test_a_pile_with_warm_starts_and_limits():
    problem = library.sphere_pile(3).problem
    assert_coulombs_law(problem, result := solve(problem))
    assert solve(problem, result).nit == 0
    assert all(each.success for each in solve_many([problem, table(1, 0.8)]))
    late = solve(problem, options={"time_limit": 0})
    assert not late.success and "of contact" in late.message


def test_a_contact_that_cannot_be_held_apart_fails():
    assert not solve(
        Contact(
            [[1, 0, -1, 0], [0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1]], [-1, 0, -1, 0], [0.1, 0.1]
        )
    ).success


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((np.eye(3), [1, 1, 1], [-1]), "mu must not be negative"),
        ((np.eye(3), [1, np.nan, 1], [1]), "q"),
        ((np.eye(3) * np.nan, [1, 1, 1], [1]), "W"),
        ((np.eye(4), [1, 1, 1], [1]), "W must have shape"),
        ((np.eye(4), [1, 1, 1, 1], [1]), "2 or 3 rows"),
        ((np.ones((2, 2)), np.eye(2), [1, 1], [0, 0], [1]), "M is singular"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises(ValueError, match=words):
        (Contact if len(given) == 3 else Contact.from_bodies)(*given)


def write_fclib(path, kind, storage, matrices, vectors):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file[f"{kind}/spacedim"] = [2]
        for name, values in vectors.items():
            file[f"{kind}/vectors/{name}"] = np.array(values, float)
        for name, dense in matrices.items():
            a = sp.coo_array(dense).asformat(storage)
            nz = {"csc": -1, "csr": -2, "coo": a.nnz}[storage]
            i, p = (a.row, a.col) if nz >= 0 else (a.indices, a.indptr)
            for key, values in {
                "m": [a.shape[0]],
                "n": [a.shape[1]],
                "nz": [nz],
                "i": i,
                "p": p,
                "x": a.data,
            }.items():
                file[f"{kind}/{name}/{key}"] = values


@pytest.mark.parametrize("storage", ["csc", "csr", "coo"])
def test_fclib_files(tmp_path, storage, capsys):
    W, H, path = (
        np.array([[2, 0.5], [0, 1.0]]),
        np.array([[1.0, 0], [0, 1], [0, 1]]),
        tmp_path / "a.hdf5",
    )
    write_fclib(path, "fclib_local", storage, {"W": W}, {"q": [-1, 3], "mu": [0.5]})
    assert Contact.from_fclib(path).W.toarray() == pytest.approx(W)
    assert main(["run", str(path)]) == 0 and "1 slide" in capsys.readouterr().out
    vectors = {"f": [-1, 3, 0], "w": [0, 0], "mu": [0.5]}
    write_fclib(path, "fclib_global", storage, {"M": np.eye(3), "H": H}, vectors)
    assert solve(Contact.from_fclib(path)).velocities == pytest.approx([0, 2.5, -0.5])


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("W/i", [0, 7], "index outside"),
        ("W/p", [0, 9, 2], "pointers"),
        ("vectors/q", None, "missing"),
        ("vectors/mu", [-1], "negative"),
    ],
)
def test_a_damaged_file_names_the_cause(tmp_path, key, value, words):
    write_fclib(
        path := tmp_path / "a.hdf5",
        "fclib_local",
        "csr",
        {"W": np.eye(2)},
        {"q": [1, 1], "mu": [1]},
    )
    with pytest.importorskip("h5py").File(path, "a") as file:
        del file[f"fclib_local/{key}"]
        if value is not None:
            file[f"fclib_local/{key}"] = value
    with pytest.raises(ValueError, match=words):
        Contact.from_fclib(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="cannot be read"):
        Contact.from_fclib(path)
