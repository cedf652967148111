import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpsolve import check_jacobian, read_nl, solve

X, Y = ("v", 0), ("v", 1)
SMOOTH = [
    "tanh",
    "tan",
    "sqrt",
    "sinh",
    "sin",
    "log10",
    "log",
    "exp",
    "cosh",
    "cos",
    "atanh",
    "-",
    "atan",
    "asinh",
    "asin",
    "-",
    "acos",
]
OPERATORS = [
    ([("o", 37 + k), X], getattr(math, name)(0.3)) for k, name in enumerate(SMOOTH) if name != "-"
]
OPERATORS += [
    ([("o", op), X, Y], value)
    for op, value in enumerate([2, -1.4, 0.51, 0.3 / 1.7, 0.3, 0.3**1.7, 0])
]
OPERATORS += [
    ([("o", 52), Y], math.acosh(1.7)),
    ([("o", 48), X, Y], math.atan2(0.3, 1.7)),
    ([("o", 15), ("o", 16), X], 0.3),
    ([("o", 2), X, ("o", 13), Y], 0.3),
    ([("o", 2), X, ("o", 14), Y], 0.6),
    ([("o", 11), ("", 3), Y, X, ("n", 1.0)], 0.3),
    ([("o", 12), ("", 3), X, Y, ("n", 1.0)], 1.7),
    ([("o", 54), ("", 3), X, Y, X], 2.3),
    ([("o", 35), ("o", 22), X, Y, ("o", 44), X, ("o", 43), ("o", 16), X], math.exp(0.3)),
    ([("o", 35), ("o", 21), ("o", 28), X, Y, ("o", 30), X, Y, X, Y], 1.7),
    ([("o", 64), ("", 2), ("n", 2.0), ("n", 1.0), ("n", 5.0), Y], 5.5),
]


def two_equations(write, formula, binary=False):
    records = [("C", 0), *formula, ("C", 1), ("o", 1), X, Y, ("x", 2), ("", 0, 0.3), ("", 1, 1.7)]
    return write(
        [*records, ("r",), ("5", 1, 1), ("5", 1, 2), ("b",), ("2", 0.0), ("2", 0.0)],
        2,
        2,
        0,
        binary=binary,
    )


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("formula", "value"), OPERATORS)
def test_every_operator_and_its_derivative(formula, value, binary, write, tmp_path):
    (file := tmp_path / "model.nl").write_bytes(two_equations(write, formula, binary))
    problem, x0 = read_nl(file)
    assert problem.fun(x0) == pytest.approx([value, -1.4]) and check_jacobian(problem, x0)


@pytest.mark.parametrize("form", ["text", "binary", "crlf", "bom"])
def test_a_whole_model_with_names(form, sample, tmp_path):
    data = sample(form == "binary")
    data = {"crlf": data.replace(b"\n", b"\r\n"), "bom": b"\xef\xbb\xbf" + data}.get(form, data)
    (tmp_path / "my model.nl").write_bytes(data)
    (tmp_path / "my model.col").write_bytes(b"x\r\ny['a b']\r\nz\r\n")
    (tmp_path / "my model.row").write_text("circle\nsecond\nthird\n")
    problem, x0 = read_nl(tmp_path / "my model.nl")
    assert list(x0) == [1.5, 0, 0] and solve(problem, x0).x == pytest.approx([2, 1, 1])
    assert list(problem.names) == ["x", "y['a b']", "z"] and problem.row_names[0] == "circle"


def test_deep_nesting(write, tmp_path):
    (file := tmp_path / "deep.nl").write_bytes(two_equations(write, [("o", 16)] * 200_000 + [X]))
    problem, x0 = read_nl(file)
    assert problem.fun(x0)[0] == 0.3 and problem.jac(x0)[0, 0] == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b" 3 3 0", b" 100000000000 3 0", "line 2: the header claims"),
        (b" 0 0 0 0 0\n 5", b" 0 1 0 0 0\n 5", r"integer variables are not supported: _svar\[3\]"),
        (b"V3", b"F0 1 -1 gamma\nV3", "imported function gamma"),
        (b"o44\nv1", b"o44\nv3", "itself|cycle|circle"),
        (b"o44", b"o99", "line 13: there is no operator 99"),
    ],
)
def test_what_is_refused(old, new, words, sample, tmp_path):
    assert old in sample()
    (file := tmp_path / "bad.nl").write_bytes(sample().replace(old, new))
    with pytest.raises(ValueError, match=words):
        read_nl(file)


@pytest.mark.parametrize(
    ("objective", "least"), [([("n", 7.0)], None), ([("o", 44), X], math.e**2)]
)
def test_only_an_objective_that_is_not_constant_makes_an_mpec(objective, least, write, tmp_path):
    records = [("C", 0), X, ("O", 0, 0), *objective, ("r",), ("4", 2.0), ("b",), ("3",)]
    (file := tmp_path / "goal.nl").write_bytes(write(records, 1, 1, 0, objectives=1))
    result = solve(*read_nl(file))
    assert result.x == pytest.approx([2]) and result.get("objective") == pytest.approx(least)


@pytest.mark.parametrize("binary", [False, True])
def test_a_file_that_is_cut_anywhere_is_an_error_with_its_place(binary, sample, tmp_path):
    for length in range(len(data := sample(binary))):
        (file := tmp_path / "cut.nl").write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"cut.nl, (line|byte) \d+: "):
            read_nl(file)


EDITS = st.tuples(
    st.integers(0, 999), st.integers(0, 2), st.sampled_from([*b"0123456789-.\n onvVCJrbe\0\xff"])
)


@settings(max_examples=600)
@given(st.booleans(), st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_file_is_a_one_line_error_or_another_model(
    sample, tmp_path_factory, binary, edits
):
    data = bytearray(sample(binary))
    for place, length, byte in edits:
        data[place % len(data) : place % len(data) + length] = [byte]
    (file := tmp_path_factory.getbasetemp() / "damaged.nl").write_bytes(data)
    try:
        problem, x0 = read_nl(file)
    except ValueError as error:
        assert str(error).startswith(str(file)) and "\n" not in str(error)
    else:
        assert np.shape(solve(problem, x0, options={"maxiter": 3}).x) == x0.shape
