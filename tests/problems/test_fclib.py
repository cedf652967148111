"""Files of FCLIB: what is read from them, and what is refused."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import Contact, solve

h5py = pytest.importorskip("h5py")

MASS = np.array([[4, 1, 0, 0.5], [1, 3, -1, 0], [0, -1, 5, 2], [0.5, 0, 2, 6]])
LEVERS = np.array([[1, 0], [2, 1], [0, -1], [0.5, 3]])
MOMENTA, SPEEDS = [-3.0, -1.0, 2.0, 0.5], [-2.0, 1.0, -1.0, 3.0]
STORAGES = ["csc", "csr", "coo"]
HUGE = 2**40


def stored(name, dense, storage="coo"):
    matrix = sp.coo_array(dense).asformat(storage)
    nz = {"csc": -1, "csr": -2, "coo": matrix.nnz}[storage]
    i, p = (matrix.row, matrix.col) if storage == "coo" else (matrix.indices, matrix.indptr)
    m, n = matrix.shape
    parts = {"m": [m], "n": [n], "nz": [nz], "i": i, "p": p, "x": matrix.data}
    return {f"{name}/{key}": value for key, value in parts.items()}


def local(W=MASS, storage="coo"):
    return {"spacedim": [2], "vectors/q": SPEEDS, "vectors/mu": [0.3, 0.6]} | stored(
        "W", W, storage
    )


def bodies(M=MASS, storage="coo"):
    vectors = {"vectors/f": MOMENTA, "vectors/w": [0.1, 0.2], "vectors/mu": [0.3]}
    return {"spacedim": [2], **vectors, **stored("M", M, storage), **stored("H", LEVERS, storage)}


@pytest.fixture
def read(tmp_path):
    """Writes the datasets and reads the file. A dict stands for a dataset that is only declared."""

    def written_and_read(datasets, group=None):
        group = group or ("fclib_local" if "W/m" in datasets else "fclib_global")
        with h5py.File(path := tmp_path / "problem.hdf5", "w") as file:
            for name, value in datasets.items():
                keywords = value if isinstance(value, dict) else {"data": value}
                file.create_dataset(f"{group}/{name}", **keywords)
        return Contact.from_fclib(path)

    return written_and_read


def declared(size, dtype="f8"):
    return {"shape": (size,), "dtype": dtype, "chunks": (64,)}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("part", [np.triu, np.tril, np.array])
def test_one_triangle_of_the_masses_stands_for_the_whole(read, part, storage):
    problem = read(bodies(part(MASS), storage))
    assert problem.W.toarray() == pytest.approx(LEVERS.T @ np.linalg.solve(MASS, LEVERS))
    assert problem.q == pytest.approx(LEVERS.T @ np.linalg.solve(MASS, MOMENTA) + [0.1, 0.2])


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("part", [np.triu, np.tril])
def test_one_triangle_of_w_stands_for_the_whole(read, part, storage):
    assert (read(local(part(MASS), storage)).W.toarray() == MASS).all()


@pytest.mark.parametrize("storage", STORAGES)
def test_a_w_that_is_not_quite_symmetric_is_kept(read, storage):
    W = MASS + 0.01 * np.triu(MASS, 1)
    assert (read(local(W, storage)).W.toarray() == W).all()


def test_triplets_have_their_rows_in_p_where_nothing_else_fits(read):
    datasets = bodies()
    swapped = datasets | {"H/i": datasets["H/p"], "H/p": datasets["H/i"]}
    assert solve(read(swapped)).x == pytest.approx(solve(read(datasets)).x)


def test_spare_room_after_the_entries_is_not_read(read):
    spare = {f"W/{key}": declared(HUGE, "i4") for key in "ipx"}
    assert not read(local() | spare | {"W/nz": [3]}).W.toarray().any()


@pytest.mark.parametrize("shape", [(4, 1), (1, 4), (2, 2)])
def test_velocities_may_be_a_column_a_row_or_a_row_for_each_contact(read, shape):
    assert list(read(local() | {"vectors/q": np.reshape(SPEEDS, shape)}).q) == SPEEDS


@pytest.mark.parametrize(
    ("changes", "group"),
    [
        ({}, "fclib_global_rolling"),
        ({"vectors/mu_r": [0.1]}, "fclib_global"),
        ({"spacedim": [5]}, "fclib_global"),
    ],
)
def test_a_problem_in_which_bodies_resist_turning_is_refused_by_name(read, changes, group):
    with pytest.raises(ValueError, match="has rolling friction"):
        read(bodies() | changes, group)


@pytest.mark.parametrize("make", [local, bodies])
@pytest.mark.parametrize(
    "damage",
    [h5py.Empty("f8"), h5py.Empty("i4"), np.zeros(0, int), "text", [1j], np.ones((3, 5), int)],
    ids=repr,
)
def test_any_dataset_that_is_empty_or_of_another_type_or_shape_is_named(read, make, damage):
    for name in make():
        with pytest.raises(ValueError, match="cannot be read"):
            read(make() | {name: damage})


@pytest.mark.parametrize(
    "changes",
    [
        {"spacedim": declared(HUGE, "i4")},
        {"vectors/mu": declared(HUGE)},
        {"vectors/q": declared(HUGE)},
        {"vectors/q": declared(2 * HUGE), "vectors/mu": declared(HUGE)}
        | {"W/m": [2 * HUGE], "W/n": [2 * HUGE]},
        {"W/nz": [HUGE]} | {f"W/{key}": declared(HUGE, "i4") for key in "ipx"},
    ],
)
def test_a_small_file_that_declares_terabytes_is_refused_before_they_are_read(read, changes):
    with pytest.raises(ValueError, match="cannot be read"):
        read(local() | changes)


@pytest.mark.parametrize("copies", [1, 2])
def test_equality_constraints_are_joints_in_both_kinds_of_problem(read, copies):
    G, b = np.tile([[1.0], [0], [2], [-1]], copies), np.full(copies, 0.4)
    whole = solve(read(bodies() | stored("G", G) | {"vectors/b": b}))
    assert G.T @ whole.velocities == pytest.approx(-b) and whole.x[0] > 0
    by_levers, by_joints = (np.linalg.solve(MASS, part).T for part in (LEVERS, G))
    vectors = {"q": by_levers @ MOMENTA + [0.1, 0.2], "s": by_joints @ MOMENTA + b, "mu": [0.3]}
    matrices = {"W": by_levers @ LEVERS, "V": by_levers @ G, "R": by_joints @ G}
    datasets = {"spacedim": [2]} | {f"vectors/{name}": part for name, part in vectors.items()}
    for name, matrix in matrices.items():
        datasets |= stored(name, matrix)
    assert solve(read(datasets)).x == pytest.approx(whole.x)
