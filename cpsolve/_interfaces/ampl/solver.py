"""``cpsolve STUB -AMPL``: read STUB.nl, solve it, and write STUB.sol.

The flags and keywords are those of every solver that is built on AMPL's solver library.
"""

import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import warn_caller
from cpsolve._base.status import Status
from cpsolve._core.options import COMMON
from cpsolve._core.path_options import KEYWORDS, integer, text_options
from cpsolve._core.solve import solve
from cpsolve._interfaces.ampl.header import Header
from cpsolve._interfaces.ampl.problem import read_problem
from cpsolve._interfaces.conditions import listed
from cpsolve._interfaces.text_options import from_text, in_order
from cpsolve._mpec.problem import MPEC

# Later ones win. Pyomo's PATH client calls its solver pathampl.
VARIABLES = "path_options", "pathampl_options", "cpsolve_options"
# AMPL's ranges are 0 for solved, 100 for perhaps solved, 200 for infeasible, 300 for unbounded,
# 400 for a limit and 500 for a failure.
_CODES = {
    Status.SOLVED: 0,
    Status.NOT_CERTIFIED: 100,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.EVALUATION_LIMIT: 401,
    Status.TIME_LIMIT: 402,
}


SIDE_INEQUALITY = 505  # the code of PATH's driver for a model that `sideineq=2` turns down
WRITE, PRINT_PRIMAL, PRINT_DUAL, NO_MESSAGE = 1, 2, 4, 8  # the bits of `wantsol`
USAGE = """usage: cpsolve [FLAG ...] STUB [-AMPL] [KEYWORD=VALUE ...]

  -=  list the keywords
  -?  show this text
  -e  do not echo the keywords, which are never echoed
  -s  write STUB.sol, as -AMPL and wantsol=1 do
  -v  show the version"""
_OWN_KEYWORDS = {
    "method": "auto, path, or another name that `cpsolve list` shows",
    "optfile": "a file with more options",
    "sideineq": "for unpaired inequalities: 0 solve, 1 warn and solve, 2 give up, 3 an error",
    "version": "show the version",
    "wantsol": "a sum of 1 write STUB.sol, 2 print x, 4 print the rows, 8 print no message",
}


def is_solver_call(words: Sequence[str]) -> bool:
    """Whether a command line that names none of our commands is that of an AMPL solver."""
    return bool(words) and (
        any(word.startswith("-AMPL") for word in words)
        or words[0] in ("-s", "-e", "-=", "-?", "--")
        or words[0].endswith(".nl")
        or Path(f"{words[0]}.nl").is_file()
    )


def keyword_options(words: Sequence[str]) -> dict[str, Any]:
    """Options from a command line. A client that uses no shell leaves the quotes on."""
    if all(word.partition("=")[0].isidentifier() and word.count("=") == 1 for word in words):
        pairs = (word.split("=") for word in words)
        return {key: re.sub(r"""^(["'])(.*)\1$""", r"\2", value) for key, value in pairs}
    return text_options(" ".join(words))


def serve(words: Sequence[str], banner: str) -> None:
    """A solve that fails is no error here: the client learns of it from the result code."""
    flags = {word[:5] for word in words if word.startswith("-AMPL")}
    words = [word for word in words if not word.startswith("-AMPL")]
    while words and words[0].startswith("-") and "--" not in flags:
        flags.add(words.pop(0))
    if unknown := flags - {"-AMPL", "-s", "-e", "-=", "-?", "-v", "--"}:
        raise ValueError(f"there is no flag {min(unknown)}: see `cpsolve -?`")
    if flags & {"-=", "-?", "-v"}:
        print(_keyword_list() if "-=" in flags else USAGE if "-?" in flags else banner)
        return
    if not words:
        raise ValueError(USAGE.partition("\n")[0])
    texts = [os.environ.get(name, "") for name in VARIABLES]
    if any("version" in text.split() for text in texts) or "version" in words[1:]:
        print(banner)
    given = in_order(
        *(text_options(re.sub(r"(?<!\S)version(?!\S)", "", text)) for text in texts),
        keyword_options([word for word in words[1:] if word != "version"]),
    )
    wanted = integer(given.pop("wantsol", 0))
    _solve(words[0], given, WRITE if "-AMPL" in flags else wanted | ("-s" in flags), banner)


def _keyword_list() -> str:
    lines = [f"{keyword:10}{meaning}" for keyword, meaning in _OWN_KEYWORDS.items()]
    for title, names in {"Options of every method": COMMON, "PATH's": KEYWORDS}.items():
        lines += ["", f"{title}:", textwrap.fill(", ".join(sorted(names)), 90)]
    return "\n".join(lines)


def _solve(stub: str, given: dict[str, Any], wanted: int, banner: str) -> None:
    sideineq = integer(given.pop("sideineq", 1)) % 4
    method, options = from_text({"disp": not wanted & NO_MESSAGE}, given)
    stub = stub if Path(f"{stub}.nl").exists() else stub.removesuffix(".nl")
    problem = read_problem(Path(f"{stub}.nl"))
    if sided := problem.side_inequalities:
        names = listed(sided.__getitem__, range(len(sided)))
        message = f"these inequalities complement no variable: {names}"
        if sideineq == 3:
            raise ValueError(message)
        if sideineq:
            warn_caller(message)
    if sided and sideineq == 2:
        x, code = problem.start, SIDE_INEQUALITY
    else:
        result = solve(problem, problem.start, method, options=options)
        x, code, message = result.x, _CODES.get(result.status, 500 + result.status), result.message
    rows = np.nan_to_num(problem.row_values(x))
    duals = rows[:0] if isinstance(problem, MPEC) else rows  # a user would take them for real ones
    if wanted & WRITE:
        text = solution_text(f"{banner}: {message}", problem.header, x, duals, code)
        Path(f"{stub}.sol").write_text(text, encoding="ascii", errors="backslashreplace")
    if wanted & PRINT_PRIMAL:
        print(
            *(f"{name}  {value:.17g}" for name, value in zip(problem.names or (), x, strict=True)),
            sep="\n",
        )
    if wanted & PRINT_DUAL:
        print(*(f"_scon[{row}]  {value:.17g}" for row, value in enumerate(rows, 1)), sep="\n")


def solution_text(message: str, header: Header, x: Vector, rows: Vector, code: int) -> str:
    """The values of the `rows` stand where an optimizer has its dual values."""
    count, *options = header.options
    options, tolerance = options[: int(count)], options[int(count) :]
    if options[1:2] != ["3"]:  # only then does the client send a tolerance, and want it back
        tolerance = []
    sizes = [header.rows, rows.size, x.size, x.size]
    head = ["Options", len(options) + 2 * len(tolerance[:1]), *options, *sizes, *tolerance[:1]]
    lines = [
        " ".join(message.split()),
        "",
        *(head if options else ()),
        *rows.tolist(),
        *x.tolist(),
        f"objno 0 {code}",
        "",
    ]
    return "\n".join(map(str, lines))
