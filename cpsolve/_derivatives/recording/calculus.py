"""Differences, integrals, interpolation, polynomials and convolutions."""

from typing import Any

import numpy as np

from cpsolve._derivatives.recording.operands import lifted, value_of, with_values
from cpsolve._derivatives.recording.tracked import Recorded, implements

LONGEST_WINDOW = 500  # empirical: of two longer sequences, the convolution is best taken by FFT


@implements("diff")
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = lifted(a)
    if n and not (prepend is append is None):
        edge = a.shape[: axis % a.ndim] + (1,) + a.shape[axis % a.ndim + 1 :]  # noqa: RUF005
        parts = (lifted(part) for part in (prepend, a, append) if part is not None)
        a = np.concatenate([p if np.ndim(p) else np.broadcast_to(p, edge) for p in parts], axis)
    others = (slice(None),) * (axis % a.ndim)
    for _ in range(n):
        a = a[(*others, slice(1, None))] - a[(*others, slice(None, -1))]
    return a


@implements("ediff1d")
def _ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    parts = to_begin, np.diff(np.ravel(ary)), to_end
    return np.concatenate([part for part in parts if part is not None], None)


@implements("gradient")
def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = lifted(f)
    axes = range(f.ndim) if axis is None else np.ravel(axis)
    if len(spacings) <= 1:  # one serves all axes
        spacings = (spacings or (1.0,)) * len(axes)
    slopes = tuple(
        np.moveaxis(_slopes_along_last(np.moveaxis(f, k, -1), lifted(spacing), edge_order), -1, k)
        for k, spacing in zip(axes, spacings, strict=True)
    )
    return slopes if len(slopes) > 1 else slopes[0]


def _slopes_along_last(f: Any, spacing: Any, edge_order: int) -> Any:
    """Those of the parabolas through three neighbours, and at the edges perhaps of lines."""
    widths = np.diff(spacing) if np.ndim(spacing) else spacing * np.ones(f.shape[-1] - 1)
    secants = np.diff(f) / widths
    bends = np.diff(secants) / (widths[:-1] + widths[1:])
    first, last = secants[..., :1], secants[..., -1:]
    if edge_order == 2:
        first, last = first - widths[0] * bends[..., :1], last + widths[-1] * bends[..., -1:]
    before, after = widths[:-1], widths[1:]
    inner = (after * secants[..., :-1] + before * secants[..., 1:]) / (before + after)
    return np.concatenate([first, inner, last], -1)


@implements("trapezoid", "trapz")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.moveaxis(lifted(y), axis, -1)
    if x is not None:
        x = lifted(x)
        dx = np.diff(x if np.ndim(x) == 1 else np.moveaxis(x, axis, -1))
    return (dx * (y[..., 1:] + y[..., :-1]) / 2).sum(-1)


@implements("linspace")
def _linspace(
    start: Any,
    stop: Any,
    num: int = 50,
    endpoint: bool = True,
    retstep: bool = False,
    dtype: Any = None,
    axis: int = 0,
) -> Any:
    fractions, step = np.linspace(0, 1, num, endpoint, retstep=True)
    start = lifted(start)
    span = lifted(stop) - start
    points = np.moveaxis(start + np.multiply.outer(fractions, span), 0, axis)
    return (points, step * span) if retstep else points


@implements("interp")
def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, xp, fp = lifted(x), lifted(xp), lifted(fp)
    if period is not None:
        x, xp, period = x % abs(period), xp % abs(period), abs(period)
        order = np.argsort(xp)
        xp = np.concatenate([xp[order[-1:]] - period, xp[order], xp[order[:1]] + period])
        fp = fp[np.pad(order, 1, "wrap")]
    below = np.clip(np.searchsorted(xp, x, "right") - 1, 0, max(len(xp) - 2, 0))
    above = np.minimum(below + 1, len(xp) - 1)
    width = xp[above] - xp[below]
    line = fp[below] + (x - xp[below]) * ((fp[above] - fp[below]) / (width + (width == 0)))
    line = np.where(x == xp[-1], np.where(width == 0, fp[-1], line), line)
    line = np.where(x < xp[0], fp[0] if left is None else left, line)
    return np.where(x > xp[-1], fp[-1] if right is None else right, line)


@implements("polyval")
def _polyval(p: Any, x: Any) -> Any:
    x = lifted(x)
    total = np.zeros(np.shape(x))
    for coefficient in lifted(p):
        total = total * x + coefficient
    return total


@implements("vander")
def _vander(x: Any, N: Any = None, increasing: bool = False) -> Any:
    powers = np.arange(len(x) if N is None else N)
    return lifted(x)[:, None] ** (powers if increasing else powers[::-1])


@implements("sinc")
def _sinc(x: Any) -> Any:
    """The quotient's slope cancels near zero. There the series' error is below rounding."""
    angle = np.pi * lifted(x)
    square = angle**2
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42))
    return np.where(square < 1e-4, series, np.sin(angle) / angle)


@implements("unwrap")
def _unwrap(p: Any, *args: Any, **options: Any) -> Any:
    p = lifted(p)
    return with_values(p, np.unwrap(value_of(p), *args, **options))


@implements("convolve")
def _convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    long, short = sorted((np.atleast_1d(lifted(a)), np.atleast_1d(lifted(v))), key=len)[::-1]
    values = np.convolve(value_of(long), value_of(short), mode)
    overhang = len(short) - 1
    first = {"f": 0, "s": overhang // 2, "v": overhang}[mode[0]]
    if len(short) > LONGEST_WINDOW and any(isinstance(each, Recorded) for each in (long, short)):
        spectra = (np.fft.fft(each, len(long) + overhang) for each in (long, short))
        whole = np.fft.ifft(np.multiply(*spectra))[first : first + values.size]
        return with_values(whole if np.iscomplexobj(values) else whole.real, values)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(long, overhang), len(short))
    return with_values(windows[first : first + values.size] @ short[::-1], values)


@implements("correlate")
def _correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    a, v = lifted(a), np.conj(lifted(v))
    if len(a) < len(v):  # NumPy swaps them, which decides where the middle of an even length is
        return _convolve(v, a[::-1], mode)[::-1]
    return _convolve(a, v[::-1], mode)
