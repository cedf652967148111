"""The command line."""

import argparse
import io
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cpsolve import __version__, bench, library, plot
from cpsolve._base.extras import require
from cpsolve._core import registry
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve._interfaces.ampl.problem import FileProblem, read_problem
from cpsolve._interfaces.ampl.solver import is_solver_call, keyword_options, serve
from cpsolve._interfaces.text_options import from_text
from cpsolve._problems.contact import Contact
from cpsolve._problems.problem import Problem
from cpsolve.bench import papers
from cpsolve.bench.profiles import MEASURES

BANNER = f"cpsolve {__version__}"
COMMANDS = "list", "run", "bench"
ROWS_SHOWN = 200


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0 for success, 1 for a solve that failed, and 2 for bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):  # a model's names may be beyond the console's encoding
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            if "-AMPL" in words or (is_solver_call(words) and words[0] not in COMMANDS):
                serve(words, BANNER)
                return 0
            arguments = _parser().parse_args(words)
            return arguments.command(arguments)
    except BrokenPipeError:  # as after `cpsolve list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, TypeError, ImportError, OSError, MemoryError) as error:
        print(f"cpsolve: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"cpsolve: warning: {message}", file=sys.stderr)


def _count(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive integer, got {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cpsolve",
        description="Solve .nl files, and solve and benchmark test problems.",
        epilog="As an AMPL solver: cpsolve STUB -AMPL [keyword=value ...]",
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument("-v", action="version", version=BANNER, help="the same, for AMPL's clients")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="show problems, methods and strategies").set_defaults(
        command=_list
    )

    run = commands.add_parser("run", help="solve a .nl or FCLIB file, or a problem of the library")
    run.set_defaults(command=_run)
    run.add_argument(
        "name", metavar="NAME", help="a file whose name ends in .nl or .hdf5, or a problem"
    )
    run.add_argument("keywords", nargs="*", metavar="KEYWORD=VALUE", help="ours, or PATH's")
    run.add_argument("--all", action="store_true", help="show every variable of a large file")
    run.add_argument("--method", default="auto", metavar="M")
    run.add_argument(
        "--start", type=int, default=0, metavar="K", help="which start, counted from 0"
    )
    run.add_argument("--tol", type=float)
    run.add_argument("--options", metavar="FILE", help="a PATH option file")

    compare = commands.add_parser(
        "bench", help="run methods over a suite, or redo the papers' tables"
    )
    compare.set_defaults(command=_bench)
    compare.add_argument("suite", choices=[*library.SUITES, "papers"])
    compare.add_argument("methods", nargs="*", metavar="METHOD", help="by default, auto")
    compare.add_argument("--only", default="", metavar="TEXT", help="names that hold this text")
    compare.add_argument("--starts", type=_count, metavar="N", help="the most starts for a problem")
    compare.add_argument("--tol", type=float)
    compare.add_argument("--time-limit", type=float, metavar="SECONDS", help="for one run")
    compare.add_argument("--csv", metavar="FILE", help="write every run")
    compare.add_argument(
        "--plot",
        metavar="FILE",
        help="draw performance profiles. For the papers it is their folder, by default 'figures'",
    )
    compare.add_argument("--measure", choices=MEASURES, default="seconds", help="for the profiles")
    compare.add_argument("--many-starts", action="store_true", help="one test for each problem")
    return parser


def _list(_: argparse.Namespace) -> int:
    for suite in library.SUITES:
        names = ", ".join(library.names(suite))
        print(f"problems, {suite}:\n{textwrap.indent(textwrap.fill(names, 90), '  ')}")
    for kind in registry.KINDS:
        print(f"{kind}s:")
        for name, rivals in sorted(registry.entries(kind).items()):
            for entry in rivals:
                origin = registry.provider(entry)
                notes = [f"from {origin}"] * (origin != "cpsolve")
                notes += [f"name clash: ask for {origin}:{name}"] * (len(rivals) > 1)
                try:
                    with warnings.catch_warnings(action="ignore"):
                        registry.load(kind, f"{origin}:{name}")
                except (ImportError, ValueError) as error:
                    notes.append(f"broken: {error.__cause__ or error}")
                print(f"  {name:24}{'; '.join(notes)}".rstrip())
    return 0


def _run(arguments: argparse.Namespace) -> int:
    given = {"disp": True, "method": arguments.method, "optfile": arguments.options}
    method, options = from_text(given, keyword_options(arguments.keywords))
    if arguments.name.lower().endswith(".nl"):
        problem = read_problem(Path(arguments.name))
        result = solve(problem, problem.start, method, arguments.tol, options=options)
        _print_table(problem, result, result.x.size if arguments.all else ROWS_SHOWN)
        return 0 if result.success else 1
    if arguments.name.lower().endswith((".hdf5", ".h5")):
        result = solve(
            Contact.from_fclib(arguments.name), None, method, arguments.tol, options=options
        )
        counts = (
            f"{(result.states == state).sum()} {state[:-1]}"
            for state in ("sticks", "slides", "parts")
        )
        print(f"Of {result.states.size} contacts, {', '.join(counts)}.")
        most = sys.maxsize if arguments.all else 50
        print("impulses =", np.array2string(result.x, precision=8, threshold=most))
        return 0 if result.success else 1
    entry = library.get(arguments.name)
    if not 0 <= arguments.start < len(entry.starts):
        raise ValueError(f"--start must be from 0 to {len(entry.starts) - 1} for {entry.name}")
    print(f"{entry.name}: {entry.source}" + (f"\nNote: {entry.note}" if entry.note else ""))
    start = entry.starts[arguments.start]
    result = solve(entry.problem, start, method, arguments.tol, options=options)
    print("x =", np.array2string(result.x, precision=8, suppress_small=True, threshold=50))
    return 0 if result.success else 1


def _print_table(problem: Problem, result: Result, most: int) -> None:
    """In an MPEC, no function goes with a variable."""
    numbers, titles = [problem.lb, result.x, problem.ub], ["lower", "value", "upper"]
    last_title, conditions = "", [""] * result.x.size
    if isinstance(problem, FileProblem):
        numbers, titles = [*numbers, result.fun], [*titles, "function"]
        last_title, conditions = "condition", problem.row_names
    rows: list[tuple[str, ...]] = [("variable", *titles, last_title)]
    for k, name in enumerate(result.names[:most]):
        rows.append((name, *(f"{column[k]:.10g}" for column in numbers), conditions[k]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for name, *cells, condition in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), condition, sep="  ")
    if (hidden := result.x.size - most) > 0:
        print(f"and {hidden} more, which --all shows")


def _papers(chosen: list[str], arguments: argparse.Namespace) -> int:
    if arguments.methods or arguments.csv or arguments.tol or arguments.time_limit:
        raise ValueError(
            "the papers fix their own protocol: only --only, --starts and --plot apply"
        )
    folder = Path(arguments.plot or "figures")
    for title, experiment in map(papers.EXPERIMENTS.__getitem__, chosen):
        print(f"## {title}\n")
        for item in experiment(arguments.starts, sys.stderr.isatty()):
            print(
                item if isinstance(item, papers.Table) else item.saved(folder),
                end="\n\n",
                flush=True,
            )
    return 0


def _bench(arguments: argparse.Namespace) -> int:
    known = (
        list(papers.EXPERIMENTS) if arguments.suite == "papers" else library.names(arguments.suite)
    )
    chosen = [name for name in known if arguments.only in name]
    if not chosen:
        raise ValueError(f"--only {arguments.only!r} matches none of: {', '.join(known)}")
    if arguments.suite == "papers":
        return _papers(chosen, arguments)
    if arguments.plot:
        require("matplotlib", "plot").use("agg")
    runs = bench.run(
        arguments.methods or ["auto"],
        chosen,
        starts=arguments.starts,
        progress=sys.stderr.isatty(),
        tol=arguments.tol,
        options={"time_limit": arguments.time_limit},
    )
    print(bench.summarize(runs))
    if arguments.csv:
        bench.write_csv(runs, arguments.csv)
    if arguments.plot:
        form = bench.many_start_profiles if arguments.many_starts else bench.performance_profiles
        plot.profiles(form(runs, arguments.measure)).figure.savefig(arguments.plot)
    return 0
