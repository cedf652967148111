"""Fill the tables and figures of docs/papers from the experiments that are named.

    python tests/benchmarks/paper_pages.py path ferris-lucidi hybrid

A table goes below the comment `<!-- table: NAME -->`. The text around it is left as it is.
"""

import argparse
import re
import sys
from pathlib import Path

from cpsolve.bench.papers import EXPERIMENTS, Table

FOLDER = Path(__file__).parents[2] / "docs" / "papers"


def place(table: Table, folder: Path) -> str:
    marker = f"<!-- table: {table.name} -->\n"
    for page in sorted(folder.glob("*.md")):
        before, found, after = page.read_text("utf-8").partition(marker)
        if found:
            after = re.sub(r"\A\n(\|.*\n)+", "", after)
            page.write_text(f"{before}{marker}\n{table.body()}\n{after}", "utf-8")
            return f"The table {table.name} is in {page}."
    raise SystemExit(f"No page in {folder} has the line {marker}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiments", nargs="+", choices=list(EXPERIMENTS))
    for name in parser.parse_args().experiments:
        for item in EXPERIMENTS[name][1](None, sys.stderr.isatty()):
            print(place(item, FOLDER) if isinstance(item, Table) else item.saved(FOLDER))


if __name__ == "__main__":
    main()
