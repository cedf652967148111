"""Where a derivative would be lost: the user's line, the reason, and what to write instead."""

import linecache
import re
import sys
from collections.abc import Callable, Iterable
from inspect import unwrap
from traceback import walk_stack, walk_tb
from types import FrameType
from typing import Any, NamedTuple

_LIBRARIES = {"cpsolve", "numpy", "scipy", "pandas", *sys.stdlib_module_names} - {"__main__"}
_MAKE_IT_TRACKED = (
    "Make the array with np.zeros_like(x, shape=...), or join its parts with np.concatenate."
)
_STACK = "Build the array with np.stack, np.hstack or np.block, so that it is no array of objects."
_CONVERTS = (
    "This function takes only plain arrays. Write it with simpler ones, or choose another jac."
)
_BY_SUMS = (
    "Write this statistic with sum, shift and arithmetic, such as a mean as a sum over a count."
)
_OTHER_SOURCE = "Write it with the operations that the manual lists, or choose another jac."

# The first pattern that occurs in the modules that were called, the error or the line decides.
_ADVICE = {
    r"scipy\.special\._logsumexp": "Write it with np.logaddexp.reduce, which is logsumexp.",
    r"scipy\.stats": "Take the distribution from scipy.special: ndtr is the normal one's cdf.",
    r"scipy\.fft": "Write np.fft in place of scipy.fft.",
    r"scipy\.linalg": "Write np.linalg in place of scipy.linalg.",
    r"scipy\.(ndimage|signal)": "Write the filter with slices, np.roll or np.convolve.",
    r"scipy\.interpolate": "Write np.interp, or evaluate the pieces with np.searchsorted.",
    r"scipy\.integrate": "Write the quadrature as a weighted sum, or with np.trapezoid.",
    r"scipy\.sparse\.linalg": "Make its solution unknowns, with the system as their rows.",
    r"scipy\.sparse\._": "A sparse matrix must be constant: write D.T @ (w * (D @ x)), say.",
    r"scipy\.special\._|numpy\.(lib|fft|polynomial)\.": _CONVERTS,
    r"pandas\.core\.(groupby|window|nanops)": _BY_SUMS,
    r"no callable \w+ method|dtype\('O'\)|not supported for the input types": _STACK,
    r"\bmath\.\w+\(": "Write NumPy's function in place of math's, such as np.exp for math.exp.",
    r"\bfloat\(": "Leave the call of float out.",
    r"array\(.*\b(float|float64|double|complex)\b": "Leave the dtype out, or the whole conversion.",
    r"\]\s*[-+*/]?=[^=]|\.at\(|\bout=": _MAKE_IT_TRACKED,
}
_OF_A_FLOAT = "Leave float out, and write np.exp for math.exp, say. " + _MAKE_IT_TRACKED


class Refusal(TypeError):
    """An operation that would drop the derivative. It says why."""


class Place(NamedTuple):
    """A line of the user's, and the modules that it has called."""

    file: str
    line: int
    callees: tuple[str, ...] = ()


def place_among(frames: Iterable[tuple[FrameType, int]]) -> Place | None:
    """The first frame that is no library's, from the innermost outwards."""
    callees: list[str] = []
    for frame, line in frames:
        module, file = str(frame.f_globals.get("__name__")), frame.f_code.co_filename
        is_installed = "site-packages" in file or "dist-packages" in file
        if module.partition(".")[0] not in _LIBRARIES and not is_installed:
            return Place(file, line, tuple(callees))
        callees.append(module)
    return None


def present_place() -> Place | None:
    return place_among(walk_stack(sys._getframe()))


def place_of_error(error: Exception) -> Place | None:
    """The user's last line in the traceback. For a model that is installed, the last of any."""
    frames = list(walk_tb(error.__traceback__))[::-1]
    packages = (str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in frames)
    others = (pair for pair, name in zip(frames, packages, strict=True) if name not in _LIBRARIES)
    frame, line = next(others, frames[0])
    return place_among(frames) or Place(frame.f_code.co_filename, line)


def place_of_function(function: Callable[..., Any]) -> Place | None:
    function = unwrap(function)
    code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)
    return None if code is None else Place(code.co_filename, code.co_firstlineno)


def explained(place: Place | None, reason: str, advice: str | None = None) -> TypeError:
    """The error that the user gets."""
    source = linecache.getline(place.file, place.line).strip() if place else ""
    if advice is None:
        evidence = "\n".join([*(place.callees if place else ()), reason, source])
        usual = _OF_A_FLOAT if "plain number" in reason else _OTHER_SOURCE
        advice = next((text for sign, text in _ADVICE.items() if re.search(sign, evidence)), usual)
    where = f" at {place.file}, line {place.line}" if place else ""
    lines = [f'jac="numpy" would lose the derivative{where}:']
    if source:
        lines.append(f"    {source}")
    lines.append(f"{reason.rstrip('.')}. {advice}")
    return TypeError("\n".join(lines))
