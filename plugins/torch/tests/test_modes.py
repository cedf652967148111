"""In each of PyTorch's modes, a derivative is right, or it raises."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")
solve = pytest.importorskip("cpsolve_torch").solve
func, functional, forward_ad = torch.func, torch.autograd.functional, torch.autograd.forward_ad

POINT = torch.tensor([4.0, 9.0], dtype=torch.float64)
SLOPES = torch.tensor([[3.0, 0.0], [2.25, 5.0]], dtype=torch.float64)  # of `powers` there


def leaf(*values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


def powers(a):
    """Its value is a[0] ** 1.5, and a[1] ** 1.5 + a[0] * a[1] / 4 - a[1] / 2."""

    def fun(x, a):
        shifted = x[1] - a[0] * a[1] / 4 + a[1] / 2
        return torch.stack([x[0], shifted]) ** 2 - a**3

    return solve(fun, torch.full((2,), 30.0), args=(a,), tol=1e-11).x


def total(a):
    return powers(a).sum()


def by_columns(product):
    return torch.stack([product(direction) for direction in torch.eye(2).double()], dim=1)


def with_dual_numbers(direction):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(powers(forward_ad.make_dual(POINT, direction))).tangent


FIRST_DERIVATIVES = {
    "backward": lambda: functional.jacobian(powers, POINT),
    "double backward": lambda: by_columns(lambda v: functional.jvp(powers, POINT, v)[1]),
    "dual numbers": lambda: by_columns(with_dual_numbers),
    "jvp": lambda: by_columns(lambda v: func.jvp(powers, (POINT,), (v,))[1]),
    "jacrev": lambda: func.jacrev(powers)(POINT),
    "jacfwd": lambda: func.jacfwd(powers)(POINT),
    "compiled": lambda: functional.jacobian(torch.compile(powers, backend="eager"), POINT),
}


def penalized_gradient():
    a = leaf(4, 9)
    (gradient,) = torch.autograd.grad(total(a), a, create_graph=True)
    (gradient.square().sum() + a.sum()).backward()


SECOND_DERIVATIVES = {
    "hessian": lambda: functional.hessian(total, POINT),
    "hvp": lambda: functional.hvp(total, POINT, POINT),
    "penalty": penalized_gradient,
    "reverse of reverse": lambda: func.jacrev(func.jacrev(total))(POINT),
    "forward of reverse": lambda: func.hessian(total)(POINT),
    "reverse of forward": lambda: func.jacrev(func.jacfwd(total))(POINT),
    "forward of forward": lambda: func.jacfwd(func.jacfwd(total))(POINT),
}


@pytest.mark.parametrize("way", FIRST_DERIVATIVES)
def test_every_first_derivative_is_the_same(way):
    assert torch.allclose(FIRST_DERIVATIVES[way](), SLOPES)


@pytest.mark.parametrize("way", SECOND_DERIVATIVES)
def test_a_second_derivative_is_refused(way):
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        SECOND_DERIVATIVES[way]()


def test_a_mapped_solve_is_refused():
    with pytest.raises(NotImplementedError, match="loop"):
        func.vmap(powers)(torch.stack([POINT, POINT]))


def test_time_steps_each_keep_the_closure_that_they_were_solved_with():
    decay, state = leaf(0.5), torch.full((1,), 3.0, dtype=torch.float64)
    for length in (0.2, 0.4, 2.0):
        state = solve(lambda y: y - state + length * decay * y, state).x  # noqa: B023
    state.backward()
    end = 3 / (1.1 * 1.2 * 2)
    assert state.item() == pytest.approx(end)
    assert decay.grad.item() == pytest.approx(-end * (0.2 / 1.1 + 0.4 / 1.2 + 2 / 2))


def test_edits_after_the_solve_do_not_reach_the_gradient():
    target, weights, ub = leaf(8, 8), np.array([2.0, 4.0]), torch.tensor([3.0, 3.0]).double()
    solution = solve(lambda x: torch.tensor(weights) * x - target, torch.zeros(2), ub=ub)
    weights[:], ub[:], solution.result.x[:] = 1, 100, 0
    solution.x.sum().backward()
    assert target.grad.tolist() == pytest.approx([0, 1 / 4])


def test_a_double_root_has_no_plausible_gradient():
    shift = leaf(0)
    solve(lambda x: (x - 1) ** 2 - shift, torch.full((1,), 3.0)).x.backward()
    assert shift.grad.isnan()


@pytest.mark.parametrize("made_inside", [False, True])
@pytest.mark.parametrize("mode", [torch.inference_mode, torch.no_grad])
def test_without_gradients_newton_still_has_its_jacobian(mode, made_inside):
    entries = np.random.default_rng(0).normal(size=(12, 12))
    matrix = torch.tensor(entries)
    with mode():
        matrix = matrix.clone() if made_inside else matrix
        found = solve(lambda x: matrix @ x - 1, torch.zeros(12).double(), method="newton")
    assert found.result.nit == 1
    assert found.x.numpy() == pytest.approx(np.linalg.solve(entries, np.ones(12)))


def test_a_trial_point_outside_the_domain_is_no_anomaly():
    level = leaf(0.1)
    with torch.autograd.set_detect_anomaly(True):
        solve(lambda x: x.sqrt() - level, torch.full((1,), 4.0)).x.backward()
    assert level.grad.item() == pytest.approx(0.2)


@pytest.mark.filterwarnings("ignore:Sparse CSR tensor support")
@pytest.mark.parametrize("layout", ["to_sparse", "to_sparse_csr"])
def test_a_sparse_matrix_among_the_args(layout):
    matrix, load = getattr(torch.tensor([[2.0, 1.0], [0.0, 4.0]]), layout)(), leaf(4, 8)
    x = solve(lambda x, A, b: A @ x - b, torch.zeros(2), args=(matrix, load)).x
    x[0].backward()
    assert x.tolist() == pytest.approx([1, 2])
    assert load.grad.tolist() == pytest.approx([1 / 2, -1 / 8])


def test_complex_unknowns_and_parameters():
    def root(square):
        return solve(lambda z, a: z * z - a, [1 + 1j], args=(square,), tol=1e-13).x

    square = torch.tensor([3 + 4j], dtype=torch.complex128, requires_grad=True)
    assert root(square).item() == pytest.approx(2 + 1j)
    assert torch.autograd.gradcheck(root, (square,))


def test_an_imaginary_part_is_never_dropped():
    with pytest.raises(TypeError, match="x0 must be complex too"):
        solve(lambda x: x - 2j, torch.zeros(1))
    with pytest.raises(TypeError, match="lb must be real"):
        solve(lambda x: x, torch.zeros(1), lb=1j)
    with pytest.raises(ValueError, match="no order"):
        solve(lambda z: z - 2j, [0j], ub=1)


def test_bounds_may_be_none_or_lists_of_tensors():
    floor = torch.tensor(3.0, requires_grad=True)
    x = solve(lambda x: [x[0] - 1, x[1] - 2 * x[0]], [0, 0], lb=[floor, 0], ub=None).x
    x.sum().backward()
    assert x.tolist() == pytest.approx([3, 6]) and floor.grad.item() == pytest.approx(3)


@pytest.mark.parametrize("ub", [None, [0, 9]])
def test_an_infinite_slope_on_a_bound_spoils_no_gradient(ub):
    level = leaf(-1, 2)
    solve(lambda x: x.sqrt() - level, torch.ones(2).double(), lb=0, ub=ub).x.sum().backward()
    assert level.grad.tolist() == pytest.approx([0, 4])
