"""The command line."""

import argparse
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence

import numpy as np

from cpsolve import __version__, bench, library, plot
from cpsolve._base.extras import require
from cpsolve._core import registry
from cpsolve._core.option_file import read_options
from cpsolve._core.solve import solve
from cpsolve.bench import papers
from cpsolve.bench.profiles import MEASURES


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0 for success, 1 for a solve that failed, and 2 for bad input."""
    arguments = _parser().parse_args(argv)
    try:
        return arguments.command(arguments)
    except BrokenPipeError:  # as after `cpsolve list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, ImportError, OSError) as error:
        print(f"cpsolve: {error}", file=sys.stderr)
        return 2


def _count(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive integer, got {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cpsolve", description="Solve and benchmark test problems."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="show problems, methods and strategies").set_defaults(
        command=_list
    )

    run = commands.add_parser("run", help="solve one problem of the library")
    run.set_defaults(command=_run)
    run.add_argument("name", metavar="NAME")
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
    compare.add_argument("--plot", metavar="FILE", help="draw performance profiles")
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
    entry = library.get(arguments.name)
    if not 0 <= arguments.start < len(entry.starts):
        raise ValueError(f"--start must be from 0 to {len(entry.starts) - 1} for {entry.name}")
    options = {"disp": True, **(read_options(arguments.options) if arguments.options else {})}
    print(f"{entry.name}: {entry.source}" + (f"\nNote: {entry.note}" if entry.note else ""))
    start = entry.starts[arguments.start]
    result = solve(entry.problem, start, arguments.method, arguments.tol, options=options)
    print("x =", np.array2string(result.x, precision=8, suppress_small=True, threshold=50))
    return 0 if result.success else 1


def _bench(arguments: argparse.Namespace) -> int:
    known = list(papers.TABLES) if arguments.suite == "papers" else library.names(arguments.suite)
    chosen = [name for name in known if arguments.only in name]
    if not chosen:
        raise ValueError(f"--only {arguments.only!r} matches none of: {', '.join(known)}")
    if arguments.suite == "papers":
        if (
            arguments.methods
            or arguments.csv
            or arguments.plot
            or arguments.tol
            or arguments.time_limit
        ):
            raise ValueError("the papers fix their own protocol: only --only and --starts apply")
        for title, tabulate in map(papers.TABLES.__getitem__, chosen):
            print(f"## {title}\n\n{tabulate(arguments.starts, sys.stderr.isatty())}\n", flush=True)
        return 0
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
