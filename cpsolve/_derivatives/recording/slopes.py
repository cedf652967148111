"""The slopes of ufuncs. For each operand there is a formula in the result y and the operands.

The formulas are NumPy code themselves, so that recording them gives second derivatives. At a kink
they give the slope of the piece to the right. An operand that must be constant has None.
"""

from typing import Any

import numpy as np
from scipy import special

LOG_2, LOG_10, ROOT_PI, ROOT_TAU = np.log(2), np.log(10), np.sqrt(np.pi), np.sqrt(2 * np.pi)


def _nonzero(a: Any) -> Any:
    """With ones for zeros, where the formula's other factor vanishes with them."""
    return a + (a == 0)


def _side(a: Any) -> Any:
    """The sign, which is 1 at zero."""
    return 1.0 - 2.0 * (a < 0)


def _in_base(y: Any, a: Any, b: Any) -> Any:
    if isinstance(b, float | int):
        return b * a ** (b - 1.0) if b else 0.0
    return b * a ** (b - 1.0 + ((b == 0) & (a == 0)))


def _in_exponent(y: Any, a: Any, b: Any) -> Any:
    return y * np.log(_nonzero(a))


def _normal_density(a: Any) -> Any:
    return np.exp(-a * a / 2) / ROOT_TAU


def _gamma_density(shape: Any, a: Any) -> Any:
    return np.exp(special.xlogy(shape - 1, a) - a - special.gammaln(shape))


def _beta_density(p: Any, q: Any, a: Any) -> Any:
    return np.exp(special.xlogy(p - 1, a) + special.xlog1py(q - 1, -a) - special.betaln(p, q))


def _student_density(df: Any, a: Any) -> Any:
    return (1 + a * a / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(0.5, df / 2))


def _of_exprel(y: Any, a: Any) -> Any:
    """The quotient cancels near zero. There the series' error is below rounding."""
    series = 1 / 2 + a * (1 / 3 + a * (1 / 8 + a * (1 / 30 + a * (1 / 144 + a / 840))))
    return np.where(abs(a) < 1e-2, series, y + (1 - y) / a)


def _in_boxcox_exponent(y: Any, log: Any, power: Any) -> Any:
    return log * log * _of_exprel(special.exprel(power * log), power * log)


def _between(function: Any, sign: float, scale: float = 0.5) -> Any:
    """A Bessel function's slope, from those of the neighbouring orders."""
    return lambda y, v, a: scale * (function(v - 1, a) + sign * function(v + 1, a))


# The ufuncs behind two of SciPy's Python functions.
_ZETA: Any = getattr(special._ufuncs, "_zeta", None)
LAMBERT: Any = getattr(special._ufuncs, "_lambertw", None)

_OF_ONE = {
    np.positive: lambda y, a: 1.0,
    np.conjugate: lambda y, a: 1.0,
    np.negative: lambda y, a: -1.0,
    np.absolute: lambda y, a: _side(a),
    np.fabs: lambda y, a: _side(a),
    np.square: lambda y, a: 2 * a,
    np.reciprocal: lambda y, a: -y * y,
    np.sqrt: lambda y, a: 0.5 / y,
    np.cbrt: lambda y, a: 1 / (3 * y * y),
    np.exp: lambda y, a: y,
    np.exp2: lambda y, a: LOG_2 * y,
    np.expm1: lambda y, a: np.exp(a),
    np.log: lambda y, a: 1 / a,
    np.log2: lambda y, a: 1 / (LOG_2 * a),
    np.log10: lambda y, a: 1 / (LOG_10 * a),
    np.log1p: lambda y, a: 1 / (1 + a),
    np.sin: lambda y, a: np.cos(a),
    np.cos: lambda y, a: -np.sin(a),
    np.tan: lambda y, a: 1 + y * y,
    np.arcsin: lambda y, a: 1 / np.sqrt((1 - a) * (1 + a)),
    np.arccos: lambda y, a: -1 / np.sqrt((1 - a) * (1 + a)),
    np.arctan: lambda y, a: 1 / (1 + a * a),
    np.sinh: lambda y, a: np.cosh(a),
    np.cosh: lambda y, a: np.sinh(a),
    np.tanh: lambda y, a: np.cosh(a) ** -2.0,
    np.arcsinh: lambda y, a: 1 / np.cosh(y),
    np.arccosh: lambda y, a: 1 / np.sinh(y),
    np.arctanh: lambda y, a: 1 / ((1 - a) * (1 + a)),
    np.deg2rad: lambda y, a: np.pi / 180,
    np.radians: lambda y, a: np.pi / 180,
    np.rad2deg: lambda y, a: 180 / np.pi,
    np.degrees: lambda y, a: 180 / np.pi,
    special.cbrt: lambda y, a: 1 / (3 * y * y),
    special.exp2: lambda y, a: LOG_2 * y,
    special.exp10: lambda y, a: LOG_10 * y,
    special.expm1: lambda y, a: np.exp(a),
    special.log1p: lambda y, a: 1 / (1 + a),
    special.exprel: _of_exprel,
    special.sindg: lambda y, a: np.pi / 180 * special.cosdg(a),
    special.cosdg: lambda y, a: -np.pi / 180 * special.sindg(a),
    special.expit: lambda y, a: y * special.expit(-a),
    special.log_expit: lambda y, a: special.expit(-a),
    special.logit: lambda y, a: 1 / (a * (1 - a)),
    special.erf: lambda y, a: 2 / ROOT_PI * np.exp(-a * a),
    special.erfc: lambda y, a: -2 / ROOT_PI * np.exp(-a * a),
    special.erfi: lambda y, a: 2 / ROOT_PI * np.exp(a * a),
    special.erfcx: lambda y, a: 2 * a * y - 2 / ROOT_PI,
    special.erfinv: lambda y, a: ROOT_PI / 2 * np.exp(y * y),
    special.erfcinv: lambda y, a: -ROOT_PI / 2 * np.exp(y * y),
    special.dawsn: lambda y, a: 1 - 2 * a * y,
    special.ndtr: lambda y, a: _normal_density(a),
    special.ndtri: lambda y, a: 1 / _normal_density(y),
    special.log_ndtr: lambda y, a: 2 / ROOT_TAU / special.erfcx(-a / 2**0.5),
    special.gamma: lambda y, a: y * special.psi(a),
    special.rgamma: lambda y, a: -y * special.psi(a),
    special.gammaln: lambda y, a: special.psi(a),
    special.loggamma: lambda y, a: special.psi(a),
    special.psi: lambda y, a: special.zeta(2, a),
    special.entr: lambda y, a: -1 - np.log(a),
    special.exp1: lambda y, a: -np.exp(-a) / a,
    special.expi: lambda y, a: np.exp(a) / a,
    special.wrightomega: lambda y, a: y / (1 + y),
    special.ellipk: lambda y, a: np.where(
        a == 0, np.pi / 8, (special.ellipe(a) / (1 - a) - y) / (2 * a)
    ),
    special.ellipe: lambda y, a: np.where(a == 0, -np.pi / 8, (y - special.ellipk(a)) / (2 * a)),
    special.j0: lambda y, a: -special.j1(a),
    special.j1: lambda y, a: (special.j0(a) - special.jv(2, a)) / 2,
    special.y0: lambda y, a: -special.y1(a),
    special.y1: lambda y, a: special.y0(a) - y / a,
    special.i0: lambda y, a: special.i1(a),
    special.i1: lambda y, a: (special.i0(a) + special.iv(2, a)) / 2,
    special.i0e: lambda y, a: special.i1e(a) - _side(a) * y,
    special.i1e: lambda y, a: (special.i0e(a) + special.ive(2, a)) / 2 - _side(a) * y,
    special.k0: lambda y, a: -special.k1(a),
    special.k1: lambda y, a: -special.k0(a) - y / a,
    special.k0e: lambda y, a: y - special.k1e(a),
    special.k1e: lambda y, a: y - special.k0e(a) - y / a,
}

SLOPES: dict[Any, tuple[Any, ...]] = {ufunc: (slope,) for ufunc, slope in _OF_ONE.items()} | {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.divide: (lambda y, a, b: np.divide(1.0, b), lambda y, a, b: -y / b),
    np.power: (_in_base, _in_exponent),
    np.float_power: (_in_base, _in_exponent),
    np.remainder: (lambda y, a, b: 1.0, lambda y, a, b: -np.floor_divide(a, b)),
    np.fmod: (lambda y, a, b: 1.0, lambda y, a, b: np.rint((y - a) / b)),
    np.copysign: (lambda y, a, b: _side(a) * (1.0 - 2 * np.signbit(b)), lambda y, a, b: 0.0),
    np.heaviside: (lambda y, a, b: 0.0, lambda y, a, b: 1.0 * (a == 0)),
    np.nextafter: (lambda y, a, b: 1.0, lambda y, a, b: 0.0),
    np.ldexp: (lambda y, a, b: np.ldexp(1.0, b), None),
    np.hypot: (lambda y, a, b: (a + (y == 0)) / _nonzero(y), lambda y, a, b: b / _nonzero(y)),
    np.arctan2: (
        lambda y, a, b: b / _nonzero(a * a + b * b),
        lambda y, a, b: -a / _nonzero(a * a + b * b),
    ),
    np.logaddexp: (lambda y, a, b: np.exp(a - y), lambda y, a, b: np.exp(b - y)),
    np.logaddexp2: (lambda y, a, b: np.exp2(a - y), lambda y, a, b: np.exp2(b - y)),
    special.xlogy: (lambda y, a, b: np.log(b), lambda y, a, b: a / (b + ((a == 0) & (b == 0)))),
    special.xlog1py: (
        lambda y, a, b: np.log1p(b),
        lambda y, a, b: a / (1 + b + ((a == 0) & (b == -1))),
    ),
    special.rel_entr: (lambda y, a, b: 1 + np.log(a / b), lambda y, a, b: -a / b),
    special.kl_div: (lambda y, a, b: np.log(a / b), lambda y, a, b: 1 - a / b),
    special.huber: (
        lambda y, delta, r: np.maximum(abs(r) - delta, 0),
        lambda y, delta, r: np.clip(r, -delta, delta),
    ),
    special.pseudo_huber: (None, lambda y, delta, r: r / np.hypot(1, r / delta)),
    special.boxcox: (
        lambda y, a, power: a ** (power - 1.0),
        lambda y, a, power: _in_boxcox_exponent(y, np.log(a), power),
    ),
    special.boxcox1p: (
        lambda y, a, power: (1 + a) ** (power - 1.0),
        lambda y, a, power: _in_boxcox_exponent(y, np.log1p(a), power),
    ),
    special.inv_boxcox: (lambda y, a, power: y ** (1.0 - power), None),
    special.beta: (
        lambda y, a, b: y * (special.psi(a) - special.psi(a + b)),
        lambda y, a, b: y * (special.psi(b) - special.psi(a + b)),
    ),
    special.betaln: (
        lambda y, a, b: special.psi(a) - special.psi(a + b),
        lambda y, a, b: special.psi(b) - special.psi(a + b),
    ),
    special.gammainc: (None, lambda y, shape, a: _gamma_density(shape, a)),
    special.gammaincc: (None, lambda y, shape, a: -_gamma_density(shape, a)),
    special.gammaincinv: (None, lambda y, shape, a: 1 / _gamma_density(shape, y)),
    special.betainc: (None, None, lambda y, p, q, a: _beta_density(p, q, a)),
    special.betaincinv: (None, None, lambda y, p, q, a: 1 / _beta_density(p, q, y)),
    special.stdtr: (None, lambda y, df, a: _student_density(df, a)),
    special.expn: (None, lambda y, n, a: -special.expn(n - 1, a)),
    special.jv: (None, _between(special.jv, -1)),
    special.yv: (None, _between(special.yv, -1)),
    special.yn: (None, _between(special.yv, -1)),
    special.iv: (None, _between(special.iv, 1)),
    special.kv: (None, _between(special.kv, 1, -0.5)),
    special.kn: (None, _between(special.kv, 1, -0.5)),
    special.ive: (None, lambda y, v, a: _between(special.ive, 1)(y, v, a) - _side(a) * y),
    special.kve: (None, lambda y, v, a: _between(special.kve, 1, -0.5)(y, v, a) + y),
    special.hyp1f1: (None, None, lambda y, p, q, a: p / q * special.hyp1f1(p + 1, q + 1, a)),
    special.hyp2f1: (
        *(None,) * 3,
        lambda y, p, q, r, a: p * q / r * special.hyp2f1(p + 1, q + 1, r + 1, a),
    ),
}
if _ZETA:
    SLOPES[_ZETA] = None, lambda y, s, a: -s * special.zeta(s + 1, a)
if LAMBERT:
    SLOPES[LAMBERT] = lambda y, a, branch, tol: np.exp(-y) / (1 + y), None, None

STEPS = {np.floor, np.ceil, np.trunc, np.rint, np.sign, np.floor_divide, np.spacing, special.round}
