"""The options of PATH 4 and 5, and options that come as text."""

import re
import shlex
from collections.abc import Callable, Mapping, Set
from numbers import Real
from typing import Any

from cpsolve._base.inputs import warn_caller


def flag(given: Any) -> bool:
    words = {"y": True, "yes": True, "true": True, "on": True, "1": True}
    words |= {"n": False, "no": False, "false": False, "off": False, "0": False}
    if str(given).strip().lower() not in words:
        raise ValueError(f"expected yes or no, got {given!r}")
    return words[str(given).strip().lower()]


def real(given: Any) -> float:
    if isinstance(given, Real):
        return float(given)
    text = str(given).strip().lower()
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([de][+-]?\d+)?", text, re.ASCII):
        raise ValueError(f"expected a number such as 0.5 or 1.d-9, got {given!r}")
    return float(text.replace("d", "e"))


def integer(given: Any) -> int:
    if not real(given).is_integer():
        raise ValueError(f"expected an integer, got {given!r}")
    return int(real(given))


Counterpart = tuple[str, Callable[[Any], Any]]
GENERAL: dict[str, Counterpart] = {
    "convergence_tolerance": ("tol", real),
    "major_iteration_limit": ("maxiter", integer),
    "time_limit": ("time_limit", real),
    "output": ("disp", flag),
    "output_major_iterations_frequency": ("log_every", integer),
    "output_initial_point": ("log_initial_point", flag),
    "output_final_point": ("log_solution", flag),
    "output_final_summary": ("log_summary", flag),
}
# These tune PATH's own algorithm, so they go only to a single method that has such a parameter.
TUNING: dict[str, Counterpart] = {
    "minor_iteration_limit": ("max_pivots", integer),
    "cumulative_iteration_limit": ("max_total_pivots", integer),
    "nms": ("stabilize", flag),
    "nms_initial_reference_factor": ("reference_factor", real),
    "nms_memory_size": ("memory", integer),
    "nms_mstep_frequency": ("check_interval", integer),
    "output_linear_model": ("log_linearization", flag),
}
_LEMKE_STARTS: dict[str, dict[str, Any]] = {
    "automatic": {"lemke_start": "allowed"},
    "first": {"lemke_first": True},
    "always": {"lemke_start": "required"},
}
_OTHERS = """
    chen_lambda crash_iteration_limit crash_merit_function crash_method crash_minimum_dimension
    crash_nbchange_limit crash_perturb crash_searchtype factorization_library_name
    factorization_method gradient_searchtype gradient_step_limit interrupt_limit
    lemke_rank_deficiency_iterations lemke_start_type merit_function nms_maximum_watchdogs
    nms_searchtype preprocess proximal_perturbation restart_limit return_best_point
    output_crash_iterations output_crash_iterations_frequency output_errors
    output_factorization_singularities output_final_degeneracy_statistics
    output_final_point_statistics output_final_scaling_statistics output_final_statistics
    output_initial_point_statistics output_initial_scaling_statistics output_initial_statistics
    output_major_iterations output_maximum_zero_listing output_minor_iterations
    output_minor_iterations_frequency output_model_statistics output_options output_preprocess
    output_preprocess_level output_restart_log output_time output_warnings
    debug functimes logfile maxfwd sideineq sqwarn statusfile
"""
WITHOUT_EFFECT = frozenset(_OTHERS.split())
KEYWORDS = frozenset({*GENERAL, *TUNING, *WITHOUT_EFFECT, "lemke_start"})


def spelled_out(keyword: str) -> str:
    """The keyword that this one shortens. As in PATH, three letters of each word are enough."""
    words = keyword.lower().split("_")
    for known in sorted(KEYWORDS):
        whole = known.split("_")
        if len(whole) == len(words) and all(
            full.startswith(word) and len(word) >= min(3, len(full))
            for word, full in zip(words, whole, strict=True)
        ):
            return known
    return keyword


def in_our_words(
    options: Mapping[str, Any], own: Set[str], tunable: bool, method: str
) -> dict[str, Any]:
    """PATH's options as ours, with one warning for those that have no effect.

    `own` are the method's options, which keep their meaning even if PATH has one of that name.
    """
    ours = {}
    idle = []
    for key, value in options.items():
        found: dict[str, Any] | None = {key: value}
        if key == "lemke_start" and str(value).lower() in _LEMKE_STARTS:
            found = _LEMKE_STARTS[str(value).lower()] if tunable and key in own else None
        elif value is None or key in own:
            pass
        elif key in GENERAL:
            found = converted(key, value)
        elif key in TUNING:
            found = converted(key, value)
            found = found if tunable and found.keys() <= own else None
        elif key in WITHOUT_EFFECT:
            found = None
        if found is None:
            idle.append(key)
        else:
            ours.update(found)
    if idle:
        warn_caller(f"these options of PATH have no effect on {method!r}: {', '.join(idle)}")
    return ours


def converted(key: str, value: Any) -> dict[str, Any]:
    name, convert = GENERAL.get(key) or TUNING[key]
    try:
        return {name: convert(value)}
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def text_options(text: str) -> dict[str, Any]:
    """Options from ``keyword=value`` or ``keyword value``, as AMPL's solvers take them."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace, lexer.whitespace_split = " \t\r\n=;", True
    lexer.escape = lexer.commenters = ""
    words = list(lexer)
    if len(words) % 2:
        raise ValueError(f"each option needs one value, but that is not so in {text!r}")
    return dict(zip(words[::2], words[1::2], strict=True))


def typed(text: Any) -> Any:
    """The number or the flag that a text spells, or else itself."""
    if not isinstance(text, str):
        return text
    for convert in (integer, real, flag):
        try:
            return convert(text)
        except ValueError:
            continue
    return text
