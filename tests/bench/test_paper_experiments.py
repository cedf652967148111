"""The papers' experiments run, and the manual shows what they give."""

import re
import runpy
from pathlib import Path

import pytest

from cpsolve import library, solve
from cpsolve._interfaces.cli import main
from cpsolve.bench.papers import EXPERIMENTS, GAME_METHODS, Table, fischer, games, izmailov

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "docs" / "papers"
QUICK = "path", "ferris-lucidi", "hybrid"
MARKED = re.compile(r"^<!-- table: (.*) -->\n\n((?:\|.*\n)+)", re.MULTILINE)

# What docs/papers.md declares to depend on the machine.
LONG = 30
DELICATE_RUNS = {("josephy", 3), ("kojshin", 3), ("powell", 2)}
DELICATE_PIVOTS = {"powell", "sppe", "gafni"}


def cells_of(body):
    header, _, *rows = body.splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in (header, *rows)]


def tables_shown():
    pages = [page.read_text("utf-8") for page in FOLDER.glob("*.md")]
    return {name: cells_of(body) for page in pages for name, body in MARKED.findall(page)}


def entries(header, row):
    """Each entry of a row. It comes with its start if it is a run of ours, or else with None."""
    start = int(row[header.index("start")]) if "start" in header else 0
    for heading, cell in zip(header, row, strict=True):
        if heading in {"problem", "start", "epsilon", "x0"} or heading.endswith("paper"):
            yield None, cell
        elif "epsilon" in header and "start" not in header:
            yield from enumerate(cell.split())
        else:
            yield start, cell


def may_differ(problem, start, shown, got):
    if start is None:
        return False
    nit = re.match(r"\d+|F", shown)[0]
    if nit == "F" or "*" in shown or int(nit) > LONG:
        return True
    if problem == "hs34" or (problem, start) in DELICATE_RUNS:
        return True
    return problem in DELICATE_PIVOTS and shown.split(" (")[0] == got.split(" (")[0]


@pytest.mark.parametrize("name", QUICK)
def test_the_pages_show_what_the_quick_experiments_give(name):
    pages, same = tables_shown(), []
    for table in EXPERIMENTS[name][1](None, False):
        (header, *rows), (header_shown, *rows_shown) = cells_of(table.body()), pages[table.name]
        assert header == header_shown
        for row, row_shown in zip(rows, rows_shown, strict=True):
            pairs = zip(entries(header, row), entries(header, row_shown), strict=True)
            for (start, got), (_, shown) in pairs:
                assert got == shown or may_differ(row[0], start, shown, got), (row, row_shown)
                if start is not None:
                    same.append(got == shown)
    assert sum(same) >= 0.75 * len(same), "rounding does not change so many runs"


@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if name not in QUICK])
def test_an_experiment_on_games_gives_its_pages_tables_and_figures(name, monkeypatch, tmp_path):
    pytest.importorskip("matplotlib")
    for module in fischer, izmailov:
        monkeypatch.setattr(module, "counts_of", lambda *_: {"A11": 2, "NTF1": 1})
    monkeypatch.setattr(izmailov, "LARGE", ("NTF1",))
    pages, items = tables_shown(), list(EXPERIMENTS[name][1](None, False))
    text = "".join(page.read_text("utf-8") for page in FOLDER.glob("*.md"))
    assert items
    for item in items:
        if isinstance(item, Table):
            assert cells_of(item.body())[0] == pages[item.name][0]
        else:
            item.saved(tmp_path)
            file = f"{item.name}.png"
            assert (tmp_path / file).read_bytes().startswith(b"\x89PNG")
            assert f"]({file})" in text and (FOLDER / file).exists()


def test_the_command_draws_into_the_folder_of_plot(monkeypatch, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(izmailov, "counts_of", lambda starts, _: {"A11": starts})
    command = ["bench", "papers", "--only", "sweeps", "--starts", "2"]
    assert main([*command, "--plot", str(tmp_path / "new")]) == 0
    assert "2/2" in capsys.readouterr().out and (tmp_path / "new" / "izmailov-4.1.png").exists()
    assert main([*command, "--tol", "1e-3"]) == 2


def test_the_game_tables_count_failures_by_reason():
    runs = games.run_games(GAME_METHODS, izmailov.PROTOCOL, {"A2": 1, "A11": 1}, False)
    rows = {row[0]: row for row in izmailov.failure_table(runs).rows}
    assert rows["A2"][1:3] == [20, "1 SP"] and rows["solved"][1:3] == ["525/600", "1/2"]
    timed = [run._replace(seconds=7 + k) for k, run in enumerate(runs) if run.problem == "A11"]
    (row,) = (row for row in izmailov.seconds_table(timed).rows if row[0] == "A11")
    assert row[2::2] == [f"{run.seconds:.3f}" for run in timed]


@pytest.mark.parametrize("back_end", izmailov.BACK_ENDS)
@pytest.mark.parametrize("name", ["A3", "A5", "A8", "A11", "A12", "A17", "Harker"])
def test_each_back_end_agrees_with_the_exact_step(back_end, name):
    pytest.importorskip({"highs": "highspy"}.get(back_end, back_end))
    entry = library.get(name)
    exact, other = (
        solve(entry.problem, entry.starts[0], "piecewise-lm", 1e-6, options=options)
        for options in ({}, {"qp_solver": back_end})
    )
    assert exact.success and other.success and other.nit <= exact.nit + 2
    assert other.history[1].norm == pytest.approx(exact.history[1].norm, abs=1e-3)
    assert other.x == pytest.approx(exact.x, abs=1e-4)


def test_a_table_is_replaced_in_its_page_and_the_rest_is_kept(tmp_path):
    place = runpy.run_path(str(ROOT / "tests/benchmarks/paper_pages.py"))["place"]
    (page := tmp_path / "page.md").write_text("A\n\n<!-- table: t -->\n\nB\n\n| kept |\n")
    for rows in [[1], [2]], [[3]]:
        place(table := Table("t", "", ["n"], rows), tmp_path)
        assert page.read_text() == f"A\n\n<!-- table: t -->\n\n{table.body()}\n\nB\n\n| kept |\n"
    with pytest.raises(SystemExit, match="table: other"):
        place(table._replace(name="other"), tmp_path)
