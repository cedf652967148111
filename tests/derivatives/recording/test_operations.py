"""Each operation on its own: its value, and its first and second derivatives in every form."""

import copy
import math

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy import special

from cpsolve._derivatives.recording.recording import record
from cpsolve._derivatives.recording.slopes import SLOPES

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0.2, 0.9, 12)
A, T, C = RANDOM.normal(size=(4, 3)), RANDOM.normal(size=(2, 3, 4)), RANDOM.normal(size=12)
S = sp.csr_array(RANDOM.normal(size=(5, 12)) * (RANDOM.random((5, 12)) < 0.4))
LARGE = RANDOM.normal(size=(510, 516)) / 20
AT = np.array([0, 2, 2, 5, 0, 0, 1, 3, 3, 3, 4, 2])
NAMES = {"np": np, "sp": sp, "special": special, "copy": copy, "math": math}
NAMES |= {"A": A, "T": T, "C": C, "S": S, "LARGE": LARGE, "AT": AT}

# m is x as a 3 x 4 matrix, q is regular, and z is complex. Lines with a colon at the end edit y.
OPERATIONS = """
x + C - 2 * x / (1 + x) - 3
x**2 + 2**x + x**x[::-1] + x**0 + x ** np.arange(12)
(x[0] + 1) * x[1] / x[2] - 2 / x[3] + x[4] ** x[5] + 2 ** x[6] - (1 - x[7]) ** 3 - x[8] / 3
np.float64(2) * x[0] + np.int64(3) / x[1] + (x[0] > 0) * x[2] + abs(-x[3]) + x[4] % 0.13
m * x[:4] + x[:3, None] * x[0]
np.divmod(x, 0.13)[1] + np.modf(7 * x)[0] + np.sign(x) * np.floor(5 * x) * x + x.round(1)
np.maximum(x, 0.5) ** 2 + np.minimum(x, x[::-1]) ** 2 + np.fmax(np.nan, x)
np.clip(x, 0.4, 0.7) + x.clip(None, x[0]) + np.clip(C, 0, x) + x.clip(min=0.5)
np.where(x > 0.5, np.sqrt(x - 0.5), np.log(0.5 - x))
np.select([x < 0.4, x < 0.6], [x**2, 1.0], x[0]) + np.choose(AT % 2, [x, C])
np.piecewise(x, [x < 0.5], [np.exp, lambda v: v**2])
np.nan_to_num(np.log(x - 0.5))
[x[AT], x[x > 0][::-1], m[:, ::-1].ravel(), m[[0, 2, 1]].flatten("F"), m.T.reshape(-1)]
[m[1, 2], m[..., -1][0], x.item(3), m.item(1, 1), x.tolist()[2], m.flat[5], x[0][None][0]]
np.concatenate([x, C, [x[0], 1.0]]) * np.hstack([0.5, x[1], x, x])
np.vstack([m, x[:4]]) * np.column_stack([*np.stack([x[:4], C[:4]]), m.T[:, :2]])
np.block([[m, np.ones((3, 1))], [x[:4], x[0]]])
np.r_[0.5, x[:-1]] ** 0.3 + np.exp(np.c_[x[:6], C[:6]]).ravel()
np.append(np.insert(C, 2, x[0]), np.delete(x, 1))
[np.roll(m, 1, 1), np.flip(m), np.rot90(m, 2), np.tril(m), np.triu(m, 1), np.sort(m, 0)]
[np.tile(x[:3], 4), x[:6].repeat(2), x.take(AT), np.resize(x[:5], 12), np.partition(x, 5)[5] + x]
np.diag(x[:3]) @ m + np.diag(m)[:, None] + np.diagonal(m, 1).sum() + np.trace(m)
np.multiply(*np.meshgrid(x[:3], x[3:]))
np.multiply(*np.split(x, 2)) + np.atleast_1d(x[0]) + np.squeeze(np.expand_dims(x[:6], 0))
np.take_along_axis(m, np.argsort(-m, 1), 1) + np.extract(x > 0, x)[:4] + np.compress([0, 1], x)
[np.pad(m, 2, mode) for mode in ("constant", "edge", "wrap", "reflect", "symmetric")]
[np.pad(x, 1, constant_values=(x[0], 2)), np.pad(x, 1, "reflect", reflect_type="odd")]
np.pad(x, 2, "mean") + np.pad(x, 2, "maximum")
[x.sum(), x.prod(), x.mean(), x.max(), x.min(), x.var(), x.std(ddof=1), np.ptp(x), np.median(x)]
[f(m, axis=1) for f in (np.sum, np.prod, np.mean, np.amax, np.min, np.var, np.std, np.median)]
(T * m).sum((0, 2), keepdims=True) + np.sum(m, where=m > 0.5, initial=1) + x[:0].sum()
[np.max(x, initial=0.5), np.max(x, initial=2), np.prod(x, initial=2), np.mean(x, where=C > 0)]
[f(np.log(x - 0.4)) for f in (np.nansum, np.nanmean, np.nanmax, np.nanstd, np.nanprod)]
[np.average(m, 1, x[:4]), np.average(C[:3, None] * m, 1), np.percentile(m, 30, axis=1)]
[sum(x), max(x), min(x[0], 2), math.prod(x), sorted(x)[3]]
[x.cumsum(), x.cumprod(), m.cumsum(1).ravel(), np.maximum.accumulate(x), np.nancumsum(x)]
[np.logaddexp.reduce(x), np.subtract.reduce(x), np.hypot.reduce(x), np.multiply.reduce(x[:1])]
np.subtract.outer(x, x[:3]) * np.divide.accumulate(x[:3])
[f.reduceat(x, [0, 3, 3, 8]) for f in (np.add, np.multiply, np.maximum)]
np.bincount(AT, x**2, 8)
np.diff(m, 2) + np.diff(m, axis=0, prepend=0)[:, :2] + np.diff(x, append=x[0])[-2:]
np.ediff1d(x, to_begin=x[0]) + np.unwrap(20 * x) + np.sinc(x) + np.sinc(x - x[0])
[*np.gradient(m), *np.gradient(m, 0.1, [0, 1, 3, 7], edge_order=2), np.gradient(m, x[0], axis=1)]
np.gradient(C, x.cumsum()) + np.trapezoid(x, x.cumsum()) + np.trapezoid(m, dx=0.1, axis=0)[0]
np.linspace(x[0], x[1], 5) + np.linspace(0, x[:2], 5, endpoint=False).sum(1)
np.interp(x, [0.3, 0.5, 0.8], [1, 3, 2]) + np.interp(C, x.cumsum() - 2, x**2, left=x[0])
np.interp(9 * x, [3, 1, 2], x[:3], period=4) + np.interp(x[0], [0, 1], [2, 5])
np.polyval([1, 2, 3], x) + np.polyval(x[:3], C) + np.poly1d([2, 0, 1])(x) + np.vander(x, 3)[:, 0]
np.polynomial.polynomial.polyval(x, [1, 2, 3]) + np.polynomial.chebyshev.chebval(x, C)
np.hstack([np.convolve(x, v, mode) for v in (C[:3], x[:4]) for mode in ("full", "same", "valid")])
np.hstack([np.correlate(x[:k], x[4:9], m) for k in (2, 3, 8) for m in ("full", "same", "valid")])
np.convolve(np.resize(x, 600), LARGE[0], "same")[::60]
[A @ m, m.T @ m, np.dot(A, m), np.outer(x[:4], x[8:]), np.inner(m.T, A)]
np.kron(A[:2, :2], q) + np.kron(x[:6], x[0])
[x @ x, C @ x, np.vdot(m, m), x.dot(C), np.dot(2, x[0]), (x[:3] @ m) @ (A @ x[:3])]
(T @ m.T) @ x[:3] + x[:4] @ np.swapaxes(T * m, 1, 2) + np.dot(x[:3], T)[:, :3]
np.tensordot(T, m) + np.tensordot(m, T, ([1, 0], [2, 1])) + np.tensordot(x[:2], x[:2], 0)
np.einsum("ijk,jk->i", T, m) + np.einsum("ii", q) + np.einsum("ij,ij,ij->", m, m, T[0])
np.einsum("...j,...j", T, m) + np.einsum("ii->i", q) + np.einsum("ij->i", m) + np.einsum("ji", q)[0]
np.einsum("ij,jk,kl", m, A, q) + np.einsum(m, [0, 1], A, [1, 2], [2, 0])
np.einsum(",i", x[0], C[:3])
np.cross(m.T, A) + np.cross(x[:3], x[3:6]) + np.cross(m, A.T, axis=0).T
[S @ x**2, x @ S.T, sp.csc_matrix(S) * x, S.dot(x), (S.tocoo() @ np.outer(x, x[:2]))[:, 1]]
S.tocoo().dot(x) + np.real_if_close(x[:5] + 0j)
(LARGE @ np.resize(x**2, 516))[:5] + (np.resize(x, (2, 510)) @ LARGE)[1, :5]
(np.eye(600) @ np.resize(x, 600))[:20]
[np.linalg.norm(x, order) for order in (None, 1, 2, 3, np.inf, -np.inf)]
[*np.linalg.norm(m, axis=1), *(np.linalg.norm(m, order) for order in ("fro", 1, np.inf))]
[np.linalg.solve(q, x[:3]), np.linalg.solve(A[:3], m)[:, 0], np.linalg.solve(q, C[:3])]
np.linalg.solve(np.stack([q, q.T]), np.stack([m, m])) + np.linalg.inv(q) @ m
[np.linalg.det(q), np.linalg.det(np.diag(x[:6]) + 0.1), np.linalg.slogdet(q)[1]]
np.linalg.cholesky(m @ m.T + np.eye(3)) + np.linalg.matrix_power(q, -3)
np.linalg.lstsq(A, x[:4], rcond=None)[0] + np.linalg.lstsq(m.T, C[:4], rcond=None)[0]
np.cov(m) + np.linalg.cholesky(q @ q.T).T + np.linalg.pinv(q, 1e-9) + np.cov(x, C, bias=True)[0, 1]
np.linalg.multi_dot([m, A, q]) + np.linalg.pinv(m)[:3]
np.array([x[0] * x[1], np.sin(x[2]), 3]) * x[:3] + A[:3] @ np.array([x[0], x[1], 0])
np.exp(np.array([x[0], x[1]])) + np.linalg.norm([x[0], x[1]]) + np.sum([x[:2], x[2:4]], 0)
np.sqrt(np.asarray(x)) + np.vectorize(lambda v: v * v)(x) + np.apply_along_axis(np.sum, 0, m)[0]
x.astype(float) + copy.deepcopy(x) + np.ones_like(x) + np.full_like(x, x[0]) + np.ones(12, like=x)
special.softmax(x) + special.zeta(2, x) + special.lambertw(x).real + special.lambertw(-x - 1).imag
[abs(z * z.conj() / (1 + z)), np.angle(z), np.exp(1j * x[:6]).imag, (z**2.5 - np.log(z)).real]
[(z[0] * z[1]).real, z.sum().imag, abs(z.mean()), np.linalg.norm(z), np.cumsum(z)[3].imag]
((S[:, :6] + 1j * S[:, 6:]) @ z).real + (np.outer(C[:5] + 1j, C[:6]) @ np.roll(z, 1)).imag
np.linalg.solve(q + 1j, z[:3]).imag + np.abs(np.array([z[0], 1j, z[1] * 2]))
[np.fft.fft(x).imag, np.fft.ifft(x, norm="ortho").imag, np.fft.irfft(np.fft.rfft(x) ** 2)]
np.fft.irfft(z, 9) + np.fft.rfft(x, 16, norm="forward").real + np.fft.irfft(z, 14)[:9]
np.fft.irfft2(np.fft.rfft2(m) ** 2) + np.fft.ifftn(np.fft.fftshift(np.fft.fft2(m))).real
np.fft.irfft(np.fft.rfft(np.resize(x, 150)) ** 2 * (1 + 1j))[::15]
y[1:] *= y[:-1]; y[AT] += x; y[y > 0.7] = 2; y[0] = y[3] ** 2:
v = y.reshape(3, 4).T; v[0] = x[:3] ** 2; v[1] /= v[2]; v += 1:
v = y.reshape(3, 4).T.ravel(); v[:] = 0; w = y[::2]; w.sort():
v = (y.reshape(3, 4).T * 2); w = v.ravel(); w[0] = 0; y[:] = v.ravel():
np.add.at(y, AT, x**2); np.subtract.at(y, [1, 1], 1); np.multiply.at(y, AT, x):
np.maximum.at(y, AT, x):
np.multiply(x, x, out=y, where=C > 0); np.cumsum(y, out=y); np.clip(y, 1, 4, out=y):
np.put(y, [0, 3], x[4:6]); np.putmask(y, C > 1, x**2); np.copyto(y, x[0], where=C < -1):
np.fill_diagonal(y.reshape(3, 4), x[:3] ** 2); np.einsum("ii->i", y[:9].reshape(3, 3))[1] = x[5]:
total = np.zeros(12); total += x**2; total *= x; y = total:
w = np.ones_like(x, complex); w[:6] = z; w[1:] += w[:-1]; np.add.at(w, AT[:6], z**2); y = abs(w):
a = b = y[0]; a *= 3; a += y[1]; y = [a, b]:
""".strip().splitlines()


def as_function(line):
    code = compile(line[:-1] if line.endswith(":") else f"y = {line}", line, "exec")

    def function(x):
        names = NAMES | {"x": x, "y": x.copy(), "m": x.reshape(3, 4), "z": x[:6] + 1j * x[6:]}
        names["q"] = x[:9].reshape(3, 3) + np.eye(3)
        exec(code, names)
        return names["y"]

    return function


def differences(function, x, step=1e-5):
    """Of fourth order."""

    def change(move):
        return np.ravel(function(x + move)) - np.ravel(function(x - move))

    columns = [8 * change(move) - change(2 * move) for move in step * np.eye(x.size)]
    return np.transpose(columns) / (12 * step)


def check_all_forms(function, x):
    with np.errstate(all="ignore"):
        values, expected = np.ravel(function(x)), differences(function, x)
        recording, weights = record(function, x), np.cos(np.arange(values.size))
        close = {"rel": 1e-6, "abs": 1e-7 * np.abs(expected).max()}
        assert recording.values == approx(values, rel=1e-12, abs=1e-13)
        assert recording.dense() == approx(expected, **close)
        assert recording.vjp(weights) == approx(weights @ recording.dense(), **close)
        if (matrix := recording.sparse()) is not None:
            assert matrix.toarray() == approx(recording.dense(), rel=1e-12, abs=1e-12)
        bends = differences(lambda y: record(function, y).vjp(weights), x)
        second = record(function, x, is_second_order=True).of_gradient(weights, slice(None))
        assert second.values == approx(weights @ recording.dense(), **close)
        assert second.sparse().toarray() == approx(bends, rel=1e-6, abs=10 * close["abs"])


@pytest.mark.parametrize("line", OPERATIONS)
def test_an_operation_has_the_derivatives_that_differences_give(line):
    if "trapezoid" in line and not hasattr(np, "trapezoid"):
        line = line.replace("trapezoid", "trapz")
    check_all_forms(as_function(line), X)


@pytest.mark.parametrize(
    "ufunc", [each for each in SLOPES if each.__name__ != "_lambertw"], ids=str
)
def test_each_slope_of_a_ufunc_is_right(ufunc):
    def function(x):
        x = x + (ufunc is np.arccosh)
        given = zip(x.reshape(4, 3), SLOPES[ufunc], strict=False)
        return ufunc(*(2 if slope is None else operand for operand, slope in given))

    check_all_forms(function, X)


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (abs, 1),
        (lambda x: np.maximum(x, 0) + np.minimum(x, 0), 1),
        (lambda x: np.clip(x, 0, 1), 1),
        (lambda x: np.hypot(x, 0), 1),
        (lambda x: x**0 + x**1 + x ** np.array([0.0]), 1),
        (lambda x: 0.0 ** (x + 1), 0),
        (lambda x: np.where(x > 0, np.sqrt(x), 2 * x), 2),
        (lambda x: np.where(x != 0, 1 / x, 3 * x), 3),
        (lambda x: (x > 0) * np.sqrt(x) + x, 1),
        (lambda x: np.linalg.norm(x) ** 2, 0),
        (lambda x: np.prod(np.append(x, [2, 3])), 6),
        (lambda x: np.linalg.det(np.diag(np.append(x, 2))), 2),
        (lambda x: special.xlogy(0, x) + special.exprel(x), 0.5),
        (lambda x: np.interp(x, [-1, 0, 1], [0, 1, 3]), 2),
    ],
)
def test_at_zero_the_slope_is_that_of_an_active_piece_and_no_nan_leaks(function, slope):
    recording = record(function, np.zeros(1))
    forms = recording.sparse().toarray(), recording.dense(), recording.vjp(np.ones(1))
    assert [form.item() for form in forms] == approx([slope] * 3)
