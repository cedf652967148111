"""A batch goes by position, so pandas labels that say otherwise are refused."""

import numpy as np
import pytest

from cpsolve import batch

pd = pytest.importorskip("pandas")

TABLE = pd.DataFrame([[2.0, 3.0], [5.0, 7.0], [4.0, 6.0]], ["mon", "tue", "wed"], ["corn", "oil"])
MATRIX = pd.DataFrame(np.diag([1.0, 2.0]), TABLE.columns, TABLE.columns)
OTHER_ROWS, OTHER_COLUMNS = TABLE.iloc[::-1], TABLE.iloc[:, ::-1]


def gap(x, goal, *_):
    return x - goal


CONFLICTS = {
    "lcp, q and M": lambda: batch.lcp(MATRIX, OTHER_COLUMNS),
    "lcp, the rows of M": lambda: batch.lcp(MATRIX.iloc[::-1], [1, 1]),
    "lcp, a series": lambda: batch.lcp(MATRIX, OTHER_COLUMNS.iloc[0]),
    "lcp, problems": lambda: batch.lcp(np.eye(2), TABLE, ub=OTHER_ROWS),
    "mcp, bounds": lambda: batch.mcp(gap, TABLE, ub=OTHER_COLUMNS, args=TABLE),
    "mcp, args": lambda: batch.mcp(gap, [0, 0], args=(TABLE, OTHER_ROWS["oil"])),
    "root, args": lambda: batch.root(gap, TABLE, OTHER_COLUMNS),
    "root, bounds": lambda: batch.root(gap, TABLE, TABLE, bounds=(0, OTHER_COLUMNS.max())),
}


@pytest.mark.parametrize("case", CONFLICTS)
def test_labels_in_another_order_are_refused(case):
    with pytest.raises(ValueError, match="put them in one order"):
        CONFLICTS[case]()


def test_labels_in_one_order_are_taken():
    ceiling = pd.Series([4.5, 9.0], TABLE.columns)
    assert batch.lcp(MATRIX, -TABLE).x == pytest.approx(TABLE.to_numpy() / [1, 2])
    found = batch.mcp(gap, 0 * TABLE, ub=ceiling, args=(TABLE, TABLE["oil"]))
    assert found.x == pytest.approx(np.minimum(TABLE.to_numpy(), [4.5, 9]))
    found = batch.root(gap, 0 * TABLE, TABLE, bounds=(0, 2 * ceiling))
    pd.testing.assert_frame_equal(found.x, TABLE)


@pytest.mark.parametrize("column", [list, lambda items: pd.Series(items, dtype=object)])
def test_none_is_a_gap_among_numbers_alone(column):
    found = batch.root(lambda x, a: x * x - a, 1, args=(column([4, None, 9]),))
    assert list(found.success) == [True, False, True]
    assert np.asarray(found.x)[[0, 2]] == pytest.approx([2, 3])
    assert not batch.root(lambda x, a: x - a, 1, args=(column([None, None]),)).success.any()
    found = batch.root(lambda x, tags: x - [len(tag or "") for tag in tags], 1, ["ab", None])
    assert found.x == pytest.approx([2, 0])
