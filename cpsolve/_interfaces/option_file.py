"""PATH's option files: those of versions 4 and 5, and section 4.2 of Dirkse and Ferris (1993)."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cpsolve._base.inputs import unknown
from cpsolve._base.text import decode, lines_of
from cpsolve._core import path_options
from cpsolve._core.method import as_method
from cpsolve._core.options import split_options
from cpsolve._core.path_options import integer, real


def _flag(text: str) -> bool:
    if text[0] not in "yn01":
        raise ValueError(f"expected y, n, 1 or 0, got {text!r}")
    return text[0] in "y1"


def _lemke(text: str) -> str:
    for choice in ("required", "allowed", "banned"):
        if text[:3] == choice[:3]:
            return choice
    raise ValueError(f"expected required, allowed or banned, got {text!r}")


KEYWORDS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "lemke first": ("lemke_first", _flag),
    "lemke option": ("lemke_start", _lemke),
    "major iterations": ("maxiter", integer),
    "minor iterations": ("max_pivots", integer),
    "nms do": ("stabilize", _flag),
    "reference ifactor": ("reference_factor", real),
    "reference min": ("reference_minimum", real),
    "stepsize ifactor": ("radius_factor", real),
    "stepsize imin": ("radius_minimum", real),
    "save best": ("save_best", _flag),
    "tolerance factor": ("pivot_threshold", real),
    "tol slack": ("slack_tolerance", real),
    "tol convergence": ("tol", real),
    "iterlim": ("max_total_pivots", integer),
    "reslim": ("time_limit", real),
    "iterlog freq": ("log_every", integer),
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
    """Read a PATH option file, for ``solve(..., options=...)``.

    A line holds a keyword of PATH 4 or 5 and a value, with an optional ``=`` and ``;``. Or it is
    in the format of 1993, for the method "path". Case does not count, and neither do blank lines,
    lines that start with ``*``, or what follows a ``#``.

    Raises
    ------
    ValueError
        For a bad line, with its number.

    Parameters
    ----------
    path
        A file with a keyword and its value on each line.

    Returns
    -------
    dict
        For the `options` of `solve`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with open(path := f"{folder}/path.opt", "w") as file:
    ...         print("convergence_tolerance 1e-6", file=file)
    ...     read_options(path)
    {'tol': 1e-06}
    """
    options: dict[str, Any] = {}
    for number, line in enumerate(lines_of(decode(Path(path).read_bytes())), 1):
        text = line.replace("\ufeff", "").strip("\x1a").partition("#")[0]
        try:
            for statement in text.split(";"):
                words = statement.replace("=", " ").lower().split()
                if words and words[0].startswith("*"):
                    break
                options.update(_parse(words) if words else {})
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}, line {number}: {error} (in {line.strip()!r})") from None
    return options


def _parse_modern(keyword: str, values: list[str]) -> dict[str, Any]:
    if len(values) != 1:
        raise ValueError(f"expected one value after {keyword}")
    if keyword in path_options.TUNING:
        path_options.converted(keyword, values[0])
    if keyword not in path_options.GENERAL:
        return {keyword: path_options.typed(values[0])}  # its effect depends on the method
    option = path_options.converted(keyword, values[0])
    split_options(as_method("path"), option)
    return option


def _parse(words: list[str]) -> dict[str, Any]:
    known = (_abbreviated(part) in _BY_ABBREVIATION for part in (words, words[:-1]))
    old = "_" not in words[0] and any(known)
    if not old and (keyword := path_options.spelled_out(words[0])) in path_options.KEYWORDS:
        return _parse_modern(keyword, words[1:])
    if not old and (len(words) <= 2 or "_" in words[0]):
        raise ValueError(unknown("keyword", words[0], KEYWORDS, path_options.KEYWORDS))
    if _abbreviated(words) in _BY_ABBREVIATION:
        raise ValueError("the value is missing")
    if _abbreviated(words[:-1]) not in _BY_ABBREVIATION or words[0] == "iterlog" == words[-2]:
        raise ValueError(f"expected one value after one of: {', '.join(KEYWORDS)}")
    name, convert = _BY_ABBREVIATION[_abbreviated(words[:-1])]
    option = {name: convert(words[-1])}
    split_options(as_method("path"), option)
    return {**option, "disp": True} if name == "log_every" else option
