"""How a result shows itself."""

import numpy as np
import pytest

from cpsolve import Status
from cpsolve._core.result import OPEN_ROW, ROWS_SHOWN, Attempt, Result

FACTS = ["status: SOLVED", "residual: 0", "method: auto", "nit: 4", "nfev: 9", "njev: 2"]


def result(x, fun, **fields):
    x, fun = (part if isinstance(part, dict | None) else np.array(part, float) for part in (x, fun))
    plain = {"message": "Done.", "success": True, "status": Status.SOLVED, "residual": 0.0}
    return Result(plain | fields, x=x, fun=fun, method="auto", nit=4, nfev=9, njev=2)


def bounds(lb, ub):
    return np.array(lb, float), np.array(ub, float)


def table_in(text):
    return [line.split() for line in text.partition("\n\n")[2].splitlines()]


class TestTheSummary:
    def test_it_has_the_message_and_the_counts(self):
        assert result([2], [0]).summary().splitlines() == ["Done.", *FACTS]

    def test_and_what_was_tried_and_found(self):
        attempts = [
            Attempt("a", Status.NO_PROGRESS, 3, "a ray"),
            Attempt("b", Status.SOLVED, 1, ""),
        ]
        lines = result([2], [0], attempts=attempts, diagnosis="Findings").summary().splitlines()
        assert lines[-4:] == [
            "Tried:",
            "  a: NO_PROGRESS after 3 (a ray)",
            "  b: SOLVED after 1",
            "Findings",
        ]


class TestRowsOfFixedVariables:
    @staticmethod
    def remarks(fun, **fields):
        """The first variable is free, and the others are fixed."""
        box = bounds([0] + [2] * (len(fun) - 1), [9] + [2] * (len(fun) - 1))
        shown = result([2] * len(fun), fun, bounds=box, **fields)
        remarks = shown.summary().splitlines()[1 + len(FACTS) :]
        assert repr(shown).endswith("\n".join(remarks))
        return remarks

    def test_one_that_is_not_zero_is_pointed_out(self):
        assert self.remarks([5, -0.25, OPEN_ROW / 2]) == ["x[1] is fixed, and its row is -0.25."]
        assert self.remarks([5, 3], names=["a", "b"]) == ["b is fixed, and its row is 3."]

    def test_unless_it_is_not_far_above_the_residual_or_multipliers_may_balance_it(self):
        assert self.remarks([5, 0.25], residual=1e-3) == []
        assert self.remarks([5, 0.25], multipliers=np.ones(1)) == []

    def test_the_largest_three_are_named_and_the_others_counted(self):
        *named, rest = self.remarks([9, 1, -5, 2, 4, 3])
        assert [line.split()[0] for line in named] == ["x[2]", "x[4]", "x[5]"]
        assert rest == "2 more fixed variables have rows that are not zero."
        assert len(self.remarks([9, 1, -5, 2])) == 3


class TestTheRepr:
    def test_it_lists_the_fields(self):
        lines = repr(result([2, 3], [0, 1], multipliers=np.r_[7.0])).splitlines()
        assert [line.strip() for line in lines] == [
            *["message: Done.", "success: True", *FACTS],
            *["x: [2. 3.]", "fun: [0. 1.]", "multipliers: [7.]"],
        ]

    def test_a_long_vector_wraps_beneath_its_first_entry(self):
        lines = repr(result(np.pi * np.arange(1, 12), [0])).splitlines()
        first, second = lines[-3:-1]
        assert first.index("[") == len(second) - len(second.lstrip()) - 1

    def test_a_solve_that_raised_has_no_point_to_show(self):
        failed = result(None, None, names=["a"])
        assert repr(failed).endswith("njev: 2") and "variables" not in failed._repr_html_()

    def test_names_add_a_table_whose_columns_line_up(self):
        text = repr(result([2.5, 3], [0, -1], names=["a", "the_price_of_iron"]))
        assert table_in(text) == [["x", "fun"], ["a", "2.5", "0"], ["the_price_of_iron", "3", "-1"]]
        assert len({len(line) for line in text.splitlines()[-3:]}) == 1

    def test_blocks_serve_as_names(self):
        blocks = {"p": np.r_[2.0, 3.0], "t": 4.0}
        assert [row[0] for row in table_in(repr(result(blocks, blocks)))[1:]] == [
            "p[0]",
            "p[1]",
            "t",
        ]

    def test_rows_and_variables_need_not_be_equally_many(self):
        assert table_in(repr(result([2, 3], [7], names=["a"])))[1:] == [["a", "2", "7"], ["1", "3"]]
        assert table_in(repr(result([2], [7, 8], names=["a", "b"])))[2] == ["b", "8"]

    @pytest.mark.parametrize(("n", "last"), [(ROWS_SHOWN, ROWS_SHOWN - 1), (ROWS_SHOWN + 5, "...")])
    def test_a_long_table_is_cut(self, n, last):
        table = table_in(repr(result([2], np.ones(n), names=range(n))))
        assert table[-1][0] == str(last) and len(table) <= ROWS_SHOWN + 2

    def test_a_notebook_gets_the_facts_and_the_entries(self):
        html = result([2.5, 3], [0, -1])._repr_html_()
        assert all(text in html for text in ("Done.", "SOLVED", "2 variables", ">2.5<", ">-1<"))


class TestTheTable:
    @pytest.fixture
    def pandas(self):
        return pytest.importorskip("pandas")

    def test_it_has_each_variable_with_its_bounds_and_its_row(self, pandas):
        with_multiplier = bounds([1, 3, 0], [5, 6, np.inf])
        table = result([2, 3], [0, 7], bounds=with_multiplier, names=["a", "b"]).table()
        assert table.to_dict("index") == {
            "a": {"lower": 1, "level": 2, "upper": 5, "marginal": 0},
            "b": {"lower": 3, "level": 3, "upper": 6, "marginal": 7},
        }

    def test_a_block_keeps_its_own_labels(self, pandas):
        price = pandas.Series([3.0, 4.0], ["corn", "iron"])
        flow = pandas.DataFrame([[5.0, 6.0], [7.0, 8.0]], ["a", "b"], ["c", "d"])
        x = {"tax": np.r_[1.0, 2.0], "price": price, "flow": flow}
        blocks = result(x, x, bounds=bounds([0] * 8, [9] * 8))
        assert list(blocks.table("tax").level) == [1, 2]
        assert blocks.table("price").level.to_dict() == price.to_dict()
        assert blocks.table("flow").level.to_dict() == flow.stack().to_dict()

    @pytest.mark.parametrize("x", [[2], {"price": 2.0}])
    def test_an_unknown_block_is_refused(self, x, pandas):
        with pytest.raises(ValueError, match="no block 'tax'"):
            result(x, x, bounds=bounds([0], [9])).table("tax")

    def test_equations_have_none(self):
        with pytest.raises(ValueError, match="pairs each variable with a row"):
            result([2], [0]).table()
