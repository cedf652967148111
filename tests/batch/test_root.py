import numpy as np
import pytest

from cpsolve import batch


def test_columns_scalars_and_rows_without_a_root():
    result = batch.root(lambda x, a, p: x**p - a, 1, args=([4, -1, 9, np.nan], 2))
    assert list(result.success) == [True, False, True, False]
    assert result.x[[0, 2]] == pytest.approx([2, 3]) and result.nfev[1] < 1500


@pytest.mark.parametrize(
    "shape", [np.cbrt, np.tanh, np.expm1, lambda y: y**3, lambda y: np.sign(y) * np.abs(y) ** 0.9]
)
def test_a_bracket_always_converges(shape):
    roots = np.r_[0, np.linspace(-40, 40, 200)]
    result = batch.root(lambda x, r: shape(x - r), 45, args=roots, bounds=(-50, 50))
    assert result.success.all() and result.x == pytest.approx(roots, abs=1e-4)


def test_a_jump_in_a_bracket_is_no_root():
    assert not batch.root(lambda x: 1e-9 * np.sign(x - 0.3) + 1e-10, [0.9], bounds=(0, 1)).success[
        0
    ]


def test_small_systems_and_pandas():
    pd = pytest.importorskip("pandas")
    area = pd.Series([2.0, 8.0], ["a", "b"])
    result = batch.root(
        lambda x, a: np.c_[x[:, 0] * x[:, 1] - a, x[:, 0] - 2 * x[:, 1]], [[1, 1]], area
    )
    assert result.x.loc["b"].to_numpy() == pytest.approx([4, 2]) and result.success["a"]
    with pytest.raises(ValueError, match="same index"):
        batch.root(lambda x, a: x - a, area[::-1], area)


def test_a_bracketed_root_that_rounding_hides_near_zero():
    """The rates of return of loans without interest."""

    def present_value(rate, first, second):
        return (
            first / (1 + rate)
            + second / (1 + rate) ** 2
            + (100 - first - second) / (1 + rate) ** 3
            - 100
        )

    payments = tuple(np.random.default_rng(0).uniform(10, 40, (2, 30)))
    found = batch.root(present_value, 0.05, payments, bounds=(-0.5, 1))
    assert found.success.all() and found.x == pytest.approx(0, abs=1e-14)
    assert set(found.method) == {"batch"}


def test_a_steep_equation_without_bounds_is_bracketed_from_its_start():
    targets = np.logspace(15, 40, 6)
    found = batch.root(lambda x, a: np.exp(60 * x) - a, 0.01, args=(targets,))
    assert found.success.all() and (found.method == "batch").all()
    assert found.x == pytest.approx(np.log(targets) / 60)


def test_a_pole_beside_the_start_is_no_root_and_hides_none():
    found = batch.root(lambda x, a: 1 / (x - 2) + a, 1.0, args=([0.0, -1.0],))
    assert list(found.success) == [False, True] and found.x[1] == pytest.approx(3)
