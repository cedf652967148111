"""PATH's option file: section 4.2 and Tables 1 and 2 of Dirkse and Ferris (1993)."""

import codecs
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cpsolve._core.method import as_method
from cpsolve._core.options import split_options


def _flag(text: str) -> bool:
    if text[0] not in "yn01":
        raise ValueError(f"expected y, n, 1 or 0, got {text!r}")
    return text[0] in "y1"


def _real(text: str) -> float:
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([de][+-]?\d+)?", text):
        raise ValueError(f"expected a number such as 0.5 or 1.d-9, got {text!r}")
    return float(text.replace("d", "e"))


def _integer(text: str) -> int:
    if not _real(text).is_integer():
        raise ValueError(f"expected an integer, got {text!r}")
    return int(_real(text))


def _lemke(text: str) -> str:
    for choice in ("required", "allowed", "banned"):
        if text[:3] == choice[:3]:
            return choice
    raise ValueError(f"expected required, allowed or banned, got {text!r}")


KEYWORDS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "lemke first": ("lemke_first", _flag),
    "lemke option": ("lemke_start", _lemke),
    "major iterations": ("maxiter", _integer),
    "minor iterations": ("max_pivots", _integer),
    "nms do": ("stabilize", _flag),
    "reference ifactor": ("reference_factor", _real),
    "reference min": ("reference_minimum", _real),
    "stepsize ifactor": ("radius_factor", _real),
    "stepsize imin": ("radius_minimum", _real),
    "save best": ("save_best", _flag),
    "tolerance factor": ("pivot_threshold", _real),
    "tol slack": ("slack_tolerance", _real),
    "tol convergence": ("tol", _real),
    "iterlim": ("max_total_pivots", _integer),
    "reslim": ("time_limit", _real),
    "iterlog freq": ("log_every", _integer),
    "vfl backtrace": ("log_backtrace", _flag),
    "vfl initpoint": ("log_initial_point", _flag),
    "vfl leaves": ("log_pivots", _flag),
    "vfl mcp": ("log_linearization", _flag),
    "vfl nms": ("log_watchdog", _flag),
    "vfl ratiotest": ("log_ratio_test", _flag),
    "vfl raybase": ("log_ray", _flag),
    "vfl silent": ("silent", _flag),
    "vfl solution": ("log_solution", _flag),
    "vfl summary": ("log_summary", _flag),
    "vfl tprint": ("log_t", _flag),
}


def _abbreviated(words: list[str]) -> tuple[str, ...]:
    return tuple(word[:3] for word in words)


_BY_ABBREVIATION = {_abbreviated(key.split()): entry for key, entry in KEYWORDS.items()}


def read_options(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a PATH option file, for ``solve(..., method="path", options=...)``.

    Each line holds keywords and a value. Only the first three letters of a keyword count, in any
    case. Blank lines, and lines that start with ``*``, are passed over.

    Raises
    ------
    ValueError
        For a bad line, with its number.
    """
    options: dict[str, Any] = {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", _decode(Path(path).read_bytes())), 1):
        words = line.lower().replace("\ufeff", "").strip("\x1a").split()
        if not words or words[0].startswith("*"):
            continue
        try:
            options.update(_parse(words))
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}, line {number}: {error} (in {line.strip()!r})") from None
    return options


def _parse(words: list[str]) -> dict[str, Any]:
    if _abbreviated(words) in _BY_ABBREVIATION:
        raise ValueError("the value is missing")
    if _abbreviated(words[:-1]) not in _BY_ABBREVIATION or words[0] == "iterlog" == words[-2]:
        raise ValueError(f"expected one value after one of: {', '.join(KEYWORDS)}")
    name, convert = _BY_ABBREVIATION[_abbreviated(words[:-1])]
    option = {name: convert(words[-1])}
    split_options(as_method("path"), option)
    return {**option, "disp": True} if name == "log_every" else option


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    # Keywords and values are ASCII, so another code page can only affect comments.
    return data.decode("utf-8", "replace")
