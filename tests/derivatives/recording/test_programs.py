"""Random programs, with views and edits in place, against the complex step."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy import special

from cpsolve._derivatives.recording.recording import record

RANDOM = np.random.default_rng(0)
NAMES = {"np": np, "special": special, "A": RANDOM.normal(size=(4, 4)) / 2}
NAMES |= {"S": sp.csr_array(np.triu(NAMES["A"])), "AT": np.array([2, 0, 2, 1])}

# All arrays are 4 x 4. NumPy orders complex numbers by their real parts, so the choices hold too.
VIEWS = "{a} | {a}.T | {a}[::-1] | {a}[:, ::-1] | {a}.reshape(16)[::-1].reshape(4, 4)"
VIEWS += " | {a}.T.ravel().reshape(4, 4) | np.swapaxes({a}[None], 0, 2)[..., 0] | np.flip({a})"
VALUES = """{a} + {b} | {a} - 2 * {b} | {a} * {b} | {a} / (2 + {b} ** 2) | -{a} | {a} ** 2
np.sin({a}) | np.tanh({a}) | np.exp(np.cos({a})) | np.sqrt(1 + {a} ** 2) | special.erf({a})
(2 + np.sin({a})) ** np.cos({b}) | np.log(3 + np.cos({a})) | {a} * {b}[{i}] | {a} * {b}[{i}, {j}]
np.maximum({a}, {b} + 0.0123) | np.minimum({a}, 0.321) | np.where({a}.real > 0.123, {a}, {b} ** 2)
{a}.copy() | np.zeros_like({a}) | {a}[AT] | {a}[:, AT] | np.roll({a}, {i}, 1) | np.tril({a})
np.pad({a}, 1)[{k}:{k} + 4, 2:] | np.vstack([{a}[:2], {b}[2:]]) | np.sort({a} + A, {k})
{a} - {b}.mean({k}) | {a} + {b}.sum() / 9 | {a} * np.cos({b}).prod({k})
{a} - ({b} + A).max({k})
{a}.cumsum({k}) | np.cos({a}).cumprod({k}) | np.diff({a}, axis={k}, prepend=1)
np.gradient({a}, axis={k}) | np.polyval([0.1, 1, 2], {a})
{a} + np.convolve({b}[0], {a}[1], "same")
A @ {a} | S @ {a} | {a} @ S | {a} @ {b} / 4 | np.outer({a}[{i}], {b}[:, {j}])
np.einsum("ij,kj->ki", {a}, {b}) / 4 | np.linalg.solve(9 * np.eye(4) + np.sin({a}), {b})
{a} + np.array([{b}[0, {i}], 1.5, {a}[1, 1] * {b}[2, {j}], {b}[3, 3]])"""
EDITS = """{a} += {b} | {a} *= np.cos({b}) | {a} -= {a}.T / 2 | {a}[{i}] = {b}[:, {j}]
{a}[{i}, {j}] = 0.7
{a}[1:] = {a}[:-1] | {a}[AT] += {b} | {a}[{a}.real > 0.543] = {b}[{j}, {i}] | {a}[:, {j}] /= 3
{a}[{i}, {j}] *= {b}[{j}, {i}] | np.add.at({a}, AT, np.sin({b})) | np.multiply({b}, 0.5, out={a})
np.fill_diagonal({a}, {b}[{i}].copy()) | for row in {a}: row[{i}] += row[{j}] ** 2"""


def random_program(seed):
    generator, names = np.random.default_rng(seed), ["v0"]
    lines = ["v0 = x.reshape(4, 4)"]
    for _ in range(generator.integers(3, 25)):
        kind = generator.choice([VIEWS, VALUES, EDITS], p=[0.2, 0.5, 0.3])
        form = generator.choice(kind.replace("\n", " | ").split(" | "))
        (a, b), (i, j) = generator.choice(names[-5:], 2), generator.integers(4, size=2)
        lines.append(form.format(a=a, b=b, i=i, j=j, k=generator.integers(2)))
        if kind != EDITS:
            names.append(f"v{len(names)}")
            lines[-1] = f"{names[-1]} = {lines[-1]}"
    return "\n".join([*lines, f"value = np.concatenate([{', '.join(names[-4:])}]).ravel()"])


@pytest.mark.seeds(300)
def test_a_random_program_has_the_jacobian_that_the_complex_step_gives(seed):
    code = compile(source := random_program(seed), "program", "exec")

    def function(x):
        exec(code, names := NAMES | {"x": x})
        return names["value"]

    x = np.random.default_rng(seed).uniform(-1, 1, 16)
    expected = np.transpose([function(x + step).imag for step in 1e-40j * np.eye(16)]) / 1e-40
    recording, close = record(function, x), {"rel": 1e-8, "abs": 1e-10 * np.abs(expected).max()}
    assert recording.sparse().toarray() == approx(expected, **close), source
    assert recording.dense() == approx(expected, **close), source
    assert recording.vjp(np.ones(len(expected))) == approx(expected.sum(0), **close), source
