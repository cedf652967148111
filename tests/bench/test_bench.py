import csv

import pytest

from cpsolve import Method, bench, library, plot, solve
from cpsolve._interfaces.cli import main


def runs_with(costs):
    """Costs by method, problem and start. None is a failure."""
    return [
        bench.Run(method, problem, start, cost is not None, "", 0, cost or 0, 0, 0, 0, 0)
        for method, by_problem in costs.items()
        for problem, by_start in by_problem.items()
        for start, cost in enumerate(by_start)
    ]


RUNS = runs_with({"a": {"p": [2, 4], "q": [1, None]}, "b": {"p": [6, 3], "q": [None, None]}})


def test_dolan_more_profiles():
    a, b = bench.performance_profiles(RUNS, "nit")
    assert [a.at(1), a.at(1.4), a.solved] == [0.5, 0.75, 0.75]
    assert [b.at(1), b.at(2.9), b.at(3)] == [0.25, 0.25, 0.5]


def test_many_start_profiles():
    a, b = bench.many_start_profiles(RUNS, "nit")
    assert [a.at(1), b.at(1.4), b.at(1.5)] == [0.75, 0, 0.5]


def test_a_method_that_does_not_fit_is_recorded_as_refused():
    (run,) = bench.run([Method("pathsearch", formulation="min")], ["munson1"])
    assert run.status == "REFUSED"


def test_the_command_line(capsys, tmp_path):
    assert main(["run", "kojshin", "--method", "path", "--start", "1"]) == 0
    assert main(["run", "billups", "--method", "path"]) == 1
    assert main(["run", "kojshim"]) == main(["run", "kojshin", "--start", "8"]) == 2
    assert main(["list"]) == main(["bench", "papers", "--only", "path"]) == 0
    table = tmp_path / "runs.csv"
    assert main(["bench", "classic", "path", "auto", "--only", "nash", "--csv", str(table)]) == 0
    printed = capsys.readouterr()
    assert "Did you mean 'kojshin'" in printed.err
    assert all(words in printed.out for words in ("x = [", "lp-newton", "Josephy-Newton", "4/4"))
    with table.open() as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["path", "auto"] * 4


def test_plots_hold_the_data():
    pytest.importorskip("matplotlib").use("agg")
    result = solve(library.get("nash").problem, [1] * 10)
    assert list(plot.convergence(result).lines[0].get_ydata()) == [
        h.residual for h in result.history
    ]
    assert plot.profiles(bench.performance_profiles(RUNS, "nit")).lines[1].get_ydata()[-1] == 0.5
