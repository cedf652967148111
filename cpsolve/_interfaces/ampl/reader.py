"""The segments of a .nl file, read and checked."""

import re
from collections import Counter
from math import inf
from pathlib import Path

from cpsolve._base.text import decode, lines_of
from cpsolve._derivatives.algebra.formulas import Writer
from cpsolve._derivatives.algebra.operators import ARITY, LISTS, Op
from cpsolve._interfaces.ampl.header import Header, read_header
from cpsolve._interfaces.ampl.sources import BinarySource, Source, TextSource

_NUMBER, _VARIABLE, _REFERENCE = map(int, (Op.NUMBER, Op.VARIABLE, Op.REFERENCE))
_REFUSED = {60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 65: "a symbolic if"}
_REFUSED |= {66: "exactly", 67: "not atleast", 68: "not atmost", 69: "not exactly", 74: "alldiff"}
_LIMITS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
Limits = tuple[float, float]


class Contents:
    """What a file says. Its formulas are numbered rows first, then objectives, then defined ones.

    `partners` has the variable of each row that is a complementarity condition, and `paired_bounds`
    the code for which of that variable's bounds belong to it. `maximized` lists objectives.
    """

    def __init__(self, header: Header) -> None:
        self.header = header
        self.writer = Writer(header.rows + header.objectives + header.defined)
        self.bounds: list[Limits] = []
        self.limits: list[Limits] = []
        self.partners: dict[int, int] = {}
        self.paired_bounds: dict[int, int] = {}
        self.maximized: list[int] = []
        self.start = [0.0] * header.variables


def read_contents(path: Path) -> Contents:
    data = path.read_bytes()
    binary = re.match(rb"[bzhBZH](?!\0)(?:[^\n]*\n){10}", data)
    text = decode(data[: binary.end()] if binary else data).removeprefix("\ufeff")
    opening = TextSource(lines_of(text.rstrip("\x1a")), 0)
    source: Source = opening
    try:
        header = read_header(opening, len(data))
        if binary:
            source = BinarySource(data, binary.end(), header.byte_order, header.encoding)
        return _Reader(source, header).read()
    except ValueError as error:
        raise ValueError(f"{path}, {source.place()}: {error}") from None


class _Reader:
    def __init__(self, source: Source, header: Header) -> None:
        self._source, self._header, self._contents = source, header, Contents(header)
        self._writer = self._contents.writer
        self._seen: set[tuple[str, int]] = set()
        self._entries: Counter[str] = Counter()

    def read(self) -> Contents:
        header, source = self._header, self._source
        while letter := source.letter():
            if letter == "C":
                self._expression(self._index("C", source.fields("i")[0], header.rows))
            elif letter == "O":
                index, is_maximized = source.fields("ii")
                self._expression(header.rows + self._index("O", index, header.objectives))
                if is_maximized:
                    self._contents.maximized.append(index)
            elif letter in "JG":
                self._linear_part(letter)
            elif letter == "V":
                self._defined_variable()
            elif letter in "br":
                self._limits(letter)
            else:
                self._other_segment(letter)
        self._require_all()
        return self._contents

    def _index(self, letter: str, index: int, count: int, first: int = 0) -> int:
        if not first <= index < first + count:
            raise ValueError(f"the header leaves no room for a segment {letter}{index}")
        if (letter, index) in self._seen:
            raise ValueError(f"a segment {letter} is given twice")
        self._seen.add((letter, index))
        return index - first

    def _require_all(self) -> None:
        header, found = self._header, Counter(letter for letter, _ in self._seen) + self._entries
        wanted = {"C": header.rows, "O": header.objectives, "V": header.defined}
        wanted |= {"b": min(header.variables, 1), "r": min(header.rows, 1)}
        wanted |= {"J entries": header.row_entries, "G entries": header.objective_entries}
        for kind, count in wanted.items():
            if found[kind] < count:
                raise ValueError(f"the file ends too early, with {found[kind]} of {count} {kind}")

    def _pairs(self, count: int, size: int) -> tuple[list[int], list[float]]:
        if count < 0:
            raise ValueError(f"a count is negative: {count}")
        indices, numbers, record = [], [], self._source.record
        for _ in range(count):
            index, number = record("id")
            if not 0 <= index < size or abs(number) == inf:
                raise ValueError(f"expected an index below {size} and a finite number")
            indices.append(index)
            numbers.append(number)
        return indices, numbers

    def _linear_part(self, letter: str) -> None:
        header, (index, count) = self._header, self._source.fields("ii")
        size, first = (header.rows, 0) if letter == "J" else (header.objectives, header.rows)
        formula = first + self._index(letter, index, size)
        self._writer.add_terms(formula, *self._pairs(count, header.variables))
        self._entries[f"{letter} entries"] += count

    def _leaf(self, index: int) -> tuple[int, int]:
        header = self._header
        if 0 <= index < header.variables:
            return _VARIABLE, index
        if not 0 <= index < header.variables + header.defined:
            raise ValueError(f"there is no variable {index}")
        return _REFERENCE, header.rows + header.objectives + index - header.variables

    def _defined_variable(self) -> None:
        header, writer, (index, count, _) = self._header, self._writer, self._source.fields("iii")
        self._index("V", index, header.defined, header.variables)
        first, terms = len(writer.ops), self._pairs(count, header.variables + header.defined)
        writer.ops.append(Op.SUM)
        writer.data.append(count + 1)
        for variable, coefficient in zip(*terms, strict=True):
            op, target = self._leaf(variable)
            writer.ops += Op.TIMES, _NUMBER, op
            writer.data += 2, coefficient, target
        self._expression(self._leaf(index)[1], first)

    def _expression(self, formula: int, first: int | None = None) -> None:
        """A count of the operands still due takes the place of recursion."""
        ops, data, node, due = self._writer.ops, self._writer.data, self._source.node, 1
        first = len(ops) if first is None else first
        while due:
            letter, entry = node()
            if letter == "o":
                op = entry
                entry = ARITY.get(op) or self._list_length(op)
                due += entry
            elif letter == "v":
                op, entry = self._leaf(entry)
            elif letter in ("n", "s", "l"):
                op = _NUMBER
            else:
                raise ValueError(f"expected an operator, a variable or a number, got {letter!r}")
            ops.append(op)
            data.append(entry)
            due -= 1
        self._writer.spans[formula] = first, len(ops)

    def _list_length(self, op: int) -> int:
        if op in _REFUSED:
            raise ValueError(f"the operator {_REFUSED[op]} is not supported")
        if op not in LISTS:
            raise ValueError(f"there is no operator {op}")
        (count,) = self._source.record("i")
        if count < (op in (Op.MIN, Op.MAX, Op.PIECEWISE)):
            raise ValueError(f"a list cannot have {count} operands")
        return 2 * count if op == Op.PIECEWISE else count

    def _limits(self, letter: str) -> None:
        source, header, contents = self._source, self._header, self._contents
        source.fields("")
        self._index(letter, 0, 1)
        found = contents.bounds if letter == "b" else contents.limits
        for index in range(header.variables if letter == "b" else header.rows):
            kind = source.letter()
            if kind == "5" and letter == "r":
                contents.paired_bounds[index], counted_from_one = source.fields("ii")
                contents.partners[index] = partner = counted_from_one - 1
                if not 0 <= partner < header.variables:
                    raise ValueError(f"there is no variable {partner + 1}, counted from 1")
                found.append((0.0, 0.0))
            elif kind in _LIMITS:
                ends = source.fields(_LIMITS[kind])
                found.append(
                    (ends[0] if kind in "024" else -inf, ends[-1] if kind in "014" else inf)
                )
            else:
                raise ValueError(f"expected a kind of bound, got {kind or 'the end of the file'!r}")

    def _other_segment(self, letter: str) -> None:
        source, header = self._source, self._header
        if letter == "x":
            for index, number in zip(
                *self._pairs(source.fields("i")[0], header.variables), strict=True
            ):
                self._contents.start[index] = number
        elif letter == "d":
            self._pairs(source.fields("i")[0], header.rows)
        elif letter in "kK":
            for _ in range(*source.fields("i")):
                source.record("i")
        elif letter == "S":
            kind, count, name = source.fields("iis")
            if name in ("sosno", "sos") and count:
                raise ValueError(f"SOS constraints are not supported (the suffix {name})")
            for _ in range(count):
                source.record("id" if kind & 4 else "ii")
        elif letter == "F":
            raise ValueError(f"the imported function {source.fields('iiis')[3]} is not supported")
        elif letter == "L":
            raise ValueError("logical constraints are not supported")
        else:
            raise ValueError(f"no segment begins with {letter!r}")
