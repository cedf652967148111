"""The compiled kernels of Coulomb's law, and the linear algebra of a contact problem."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import chain, csr, definite, dominant, vector
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._base.status import Stall
from cpsolve._numerics.friction.blocks import BlockMatrix
from cpsolve._numerics.friction.bodies import FREE_ENTRIES, MOST_FILL, Bodies
from cpsolve._numerics.friction.cones import Cones
from cpsolve._numerics.friction.law import ContactLaw, NewtonRows
from cpsolve._numerics.linalg.factor import factorize

in_plane_and_space = pytest.mark.parametrize("d", [2, 3])


def sample(seed, d, count=30):
    """Cones, and impulses and velocities by contact, which part, stick and slide."""
    rng = np.random.default_rng(seed)
    mu, compliance = rng.uniform(0.2, 2, (2, count))
    mu[0] = 0
    return Cones(mu, compliance, d), *rng.normal(size=(2, count, d))


def slide(z):
    return np.linalg.norm(z[:, 1:], axis=1)


@in_plane_and_space
@pytest.mark.seeds(2)
def test_the_projection_splits_a_point_into_orthogonal_parts_in_the_cone_and_its_polar(seed, d):
    cones, z, _ = sample(seed, d)
    inside = cones.clip(z.ravel()).reshape(-1, d)
    polar = z - inside
    assert (inside[:, 0] >= 0).all()
    assert (slide(inside) <= cones.mu * inside[:, 0] + 1e-14).all()
    assert (cones.mu * slide(polar) <= -polar[:, 0] + 1e-14).all()
    assert_allclose((inside * polar).sum(axis=1), 0, atol=1e-13)
    assert cones.contains(inside.ravel())


@pytest.mark.parametrize(
    ("mu", "r", "inside"),
    [(0.5, [10, 3, -4], True), (0.5, [9.99, 3, -4], False), (0, [-2, 0, 0], False)],
)
def test_a_cone_contains_what_friction_can_bear(mu, r, inside):
    assert Cones(np.full(1, float(mu)), np.ones(1), 3).contains(np.array(r, float)) is inside


@in_plane_and_space
def test_de_saxces_residual_follows_its_formula(d):
    cones, r, u = sample(0, d)
    z = r - u
    z[:, 0] -= cones.mu * slide(u)
    assert_allclose(cones.de_saxce(r.ravel(), u.ravel()), r.ravel() - cones.clip(z.ravel()))


@in_plane_and_space
def test_alart_and_curniers_rows_follow_their_formula(d):
    cones, r, u = sample(0, d)
    w = cones.compliance[:, None]
    z = r - u / w
    pressure = np.maximum(z[:, 0], 0)
    friction = z[:, 1:] * np.minimum(1, cones.mu * pressure / slide(z))[:, None]
    expected = w * (r - np.column_stack([pressure, friction]))
    assert_allclose(cones.alart_curnier(r.ravel(), u.ravel()), expected.ravel(), atol=1e-14)


@in_plane_and_space
def test_alart_and_curniers_slopes_are_the_derivatives_of_the_rows(d):
    cones, r, u = sample(0, d)
    r, u, (dr, du) = r.ravel(), u.ravel(), 1e-7 * vector(2 * r.size).reshape(2, -1)
    rows, in_r, in_u = cones.alart_curnier(r, u, True)
    change = cones.alart_curnier(r + dr, u + du) - rows
    assert_allclose(block_diag(*in_r) @ dr + block_diag(*in_u) @ du, change, atol=1e-11)


def blocks_of(matrix, d):
    matrix = csr(matrix)
    return BlockMatrix(matrix.indptr, matrix.indices, matrix.data, d)


@in_plane_and_space
def test_blocks_multiply_and_combine_as_the_dense_matrix_does(d):
    W = dominant(6 * d, per_row=1).toarray()
    W[:d, :d] = 0  # a diagonal block that is not stored
    blocks, r, q = blocks_of(W, d), vector(6 * d), vector(6 * d, seed=1)
    alone, factors = vector(12 * d * d).reshape(2, 6, d, d)
    combined = sp.csr_array((blocks.combined(alone, factors), *blocks.pattern()), shape=W.shape)
    assert_allclose(blocks.times(r, q), W @ r + q)
    assert_allclose(combined.toarray(), block_diag(*alone) + block_diag(*factors) @ W)


def swept(W, q, mu, sweeps, enough=0.0):
    r, ones = np.zeros(q.size), np.ones(mu.size)
    change = blocks_of(W, q.size // mu.size).sweep(r, q, mu, ones, 0 * ones, sweeps, enough)
    return r, change


# The impulses and the velocities of one contact, with a friction coefficient of 0.5.
STATES = {
    "parts": ([0, 0, 0], [2, -3, 1]),
    "sticks": ([4, 1, -0.5], [0, 0, 0]),
    "slides": ([10, 3, -4], [0, -0.6, 0.8]),
    "slides in a plane": ([4, -2], [0, 3]),
    "sticks in a plane": ([4, -1], [0, 0]),
}


@pytest.mark.parametrize("state", STATES)
def test_one_sweep_solves_one_contact_exactly(state):
    r, u = np.array(STATES[state], float)
    W = definite(r.size) + np.eye(r.size)
    assert_allclose(swept(W, u - W @ r, np.full(1, 0.5), 1)[0], r, atol=1e-9)


def test_a_sweep_without_friction_is_projected_gauss_seidel_on_the_normals():
    W, q, expected = definite(12), vector(12) - 1, np.zeros(12)
    for i in range(0, 12, 3):
        expected[i] = max(0, -(W[i] @ expected + q[i]) / W[i, i])
    r, change = swept(W, q, np.zeros(4), 1)
    assert_allclose(r, expected)
    assert change == pytest.approx(expected.max())


def test_sweeps_reach_the_planted_state_of_coupled_contacts_and_stop_when_that_is_enough():
    r, u = np.hstack([STATES[state] for state in ("parts", "sticks", "slides")])
    W, mu = definite(9) + 3 * np.eye(9), np.full(3, 0.5)
    assert_allclose(swept(W, u - W @ r, mu, 99)[0], r, atol=1e-9)
    assert 1e-9 < swept(W, u - W @ r, mu, 99, enough=1e-2)[1] <= 1e-2


# Three bodies of unlike size, whose velocities are interleaved, and two contacts in space.
MIXED = np.array([3, 0, 5, 1, 4, 2])
M = block_diag(definite(3), [[2.5]], definite(2))[np.ix_(MIXED, MIXED)]
H, F = vector(36).reshape(6, 6), vector(6)
W = H.T @ np.linalg.solve(M, H)
Q, MU = vector(6, seed=1), np.array([0.3, 0.8])


@pytest.fixture(params=["matrix", "bodies", "both"])
def contact(request):
    bodies = None if request.param == "matrix" else Bodies(M, H, F)
    return ContactLaw(None if request.param == "bodies" else W, Q, MU, bodies)


def test_velocities_follow_from_the_impulses_with_or_without_the_forces():
    bodies, r = Bodies(M, H, F), vector(6, seed=2)
    assert_allclose(M @ bodies.velocities(r), H @ r + F)
    assert_allclose(M @ bodies.velocities(r, forced=False), H @ r)


def test_the_delassus_matrix_of_a_few_bodies_is_formed_at_once():
    assert_allclose(Bodies(M, H, F).delassus(), W)


def test_that_of_many_is_formed_body_by_body():
    many = [block_diag(*[part] * 100) for part in (M, H)]
    assert_allclose(Bodies(*many, np.tile(F, 100)).delassus().toarray(), block_diag(*[W] * 100))


@pytest.mark.parametrize(("rows", "formed"), [(20, True), (600, False)])
def test_that_of_a_large_body_is_formed_if_its_contacts_are_few(rows, formed):
    stiffness, levers = chain(600), np.eye(600, rows)
    found = Bodies(stiffness, levers, np.zeros(600)).delassus()
    assert (found is not None) is formed
    if formed:
        assert_allclose(found, levers.T @ np.linalg.solve(stiffness.toarray(), levers))


@pytest.mark.parametrize(("extra", "formed"), [(0, True), (1, False)])
def test_the_delassus_matrix_is_not_formed_where_one_body_couples_many_contacts(extra, formed):
    """A body with k entries in H gives W all of k^2."""
    most = int(np.roots([1, -MOST_FILL, -FREE_ENTRIES]).max())
    bodies = Bodies(np.eye(1), np.ones((1, most + extra)), np.zeros(1))
    assert (bodies.delassus() is not None) is formed


def test_a_law_multiplies_by_the_delassus_matrix_also_after_pickling(contact):
    r = vector(6, seed=2)
    assert_allclose(contact.times(r, Q), W @ r + Q)
    assert_allclose(pickle.loads(pickle.dumps(contact)).times(r, Q), W @ r + Q)
    assert_allclose(contact.stacked() @ r, np.r_[r, W @ r])


def test_the_compliance_is_the_mean_of_a_contacts_diagonal_or_else_the_largest():
    def compliance(diagonal):
        return ContactLaw(np.diag(diagonal), Q, np.ones(3)).cones.compliance

    assert_array_equal(compliance([2.0, 4, 0, 0, 5, 9]), [3, 7, 7])
    assert_array_equal(compliance(np.zeros(6)), [1, 1, 1])


def test_point_masses_give_the_same_compliance_with_or_without_the_matrix():
    masses = np.arange(2.0, 8.0)
    implicit = ContactLaw(None, Q, MU, Bodies(np.diag(masses), H, F))
    explicit = ContactLaw(H.T / masses @ H, Q, MU)
    assert_allclose(implicit.cones.compliance, explicit.cones.compliance)


def test_the_matrix_is_preferred_to_the_bodies_where_both_are_given():
    contact = ContactLaw(W, Q, MU, Bodies(np.eye(6), H, F))
    assert_allclose(contact.cones.compliance, np.abs(W.diagonal()).reshape(2, 3).mean(axis=1))
    assert_allclose(contact.times(F, Q), W @ F + Q)


def test_the_speed_counts_only_contacts_that_press_or_would():
    contact = ContactLaw(np.eye(6), np.array([-2.0, 3, 1, -5, 4, 9]), np.ones(3))
    assert contact.speed(np.zeros(6)) == 3
    assert contact.speed(np.array([0.0, 0, 2, 0, 0, 0])) == 5


def test_the_newton_step_solves_the_linearization_with_a_shifted_matrix(contact):
    at = NewtonRows(vector(6, seed=3), *vector(36, seed=3).reshape(2, 2, 3, 3))
    shifted = W + 0.4 * np.diag(contact.cones.compliance.repeat(3))
    jacobian = block_diag(*at.in_impulses) + block_diag(*at.in_velocities) @ shifted
    assert_allclose(jacobian @ contact.newton_step(at, 0.4, factorize), -at.rows)


def test_a_newton_step_that_is_not_finite_is_a_stall(contact):
    at = NewtonRows(np.full(6, np.nan), *vector(36).reshape(2, 2, 3, 3))
    with pytest.raises(Stall, match="not finite"):
        contact.newton_step(at, 0.0, factorize)


@pytest.mark.parametrize("count", [2, DENSE_ORDER])
def test_only_large_problems_get_sparse_matrices(count):
    contact, seen = ContactLaw(chain(2 * count), -np.ones(2 * count), np.ones(count)), []
    at = NewtonRows(*contact.cones.alart_curnier(np.zeros(2 * count), contact.q, True))
    contact.newton_step(at, 0.0, lambda matrix: seen.append(matrix) or factorize(matrix))
    assert sp.issparse(seen[0]) == sp.issparse(contact.stacked()) == (count == DENSE_ORDER)
