"""Working out the value of a MATLAB expression while parsing it."""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from cascade_env._grid import MAX_LINES
from cascade_env._readers.common.text import excerpt
from cascade_env._readers.matpower.matlab import values
from cascade_env._readers.matpower.matlab.budget import Budget
from cascade_env._readers.matpower.matlab.cells import CELL_ARRAY, Cells
from cascade_env._readers.matpower.matlab.statements import CONTINUATION, STRING, MatlabError
from cascade_env._readers.matpower.matlab.values import Matrix, Subscript

PATH = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*")

_BLANKS = re.compile(r"[^\S\n]*")
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w)")
_PLAIN_ROW = re.compile(r"[-+.\deE \t,]*+(?=[;\n\]])")
_EMPTY_CELL = re.compile(r",\s*+,")
_LONE_COLON = re.compile(r":(?=\s*[,)])")
_POSTFIX = re.compile(r"\.?['^]")
_PREFIX = re.compile(r"[-+~!]")
_COLON = re.compile(":")
# Binary operators, from the loosest binding to the tightest.
_LEVELS = [
    *map(re.compile, (r"\|\|", "&&", r"\|(?!\|)", "&(?!&)", "[=~!]=|[<>]=?")),
    _COLON,
    *map(re.compile, ("[-+]", r"\.?[*/]")),
]


def look_up(variables: dict[str, Any], path: Sequence[str]) -> Any:
    """A variable or a field of one, or None. One whose assignment failed raises that failure."""
    value: Any = variables
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
        if isinstance(value, MatlabError):
            raise value
    return value


class Parser:
    """A cursor over one statement. Values are matrices, strings, cells, and dicts for structs."""

    def __init__(self, text: str, line: int, variables: dict[str, Any], budget: Budget) -> None:
        self._made = budget.made
        self.text, self.at, self.variables = text, 0, variables
        self.row_lines: dict[int, list[int]] = {}  # by the id of a matrix that was written out
        self._line, self._counted = line, 0
        self._in_matrix = False  # there, blanks separate values
        self._end: int | None = None  # what `end` stands for

    @property
    def line(self) -> int:
        passed = self.text[self._counted : self.at]
        self._line += passed.count("\n") + passed.count(CONTINUATION)
        self._counted = self.at
        return self._line

    def whole_expression(self) -> Any:
        value = self._binary(0)
        if self._next():
            raise self._unexpected()
        return value

    def subscripts(self, shape: tuple[int, ...] | None) -> list[Any]:
        """The arguments in parentheses: indices into a matrix of that shape, or a function's."""
        self._expect("(")
        arguments: list[Subscript] = []
        while not self._accept(")"):
            if arguments:
                self._expect(",")
            end = self._end
            if shape is not None:
                linear = not arguments and not self._has_more_arguments()
                end = shape[0] * shape[1] if linear else shape[min(len(arguments), 1)]
            with self._context(in_matrix=False, end=end):
                arguments.append(slice(None) if self._take(_LONE_COLON) else self._binary(0))
        if shape is not None and len(arguments) not in (1, 2):
            raise ValueError("a matrix takes one or two indices")
        return arguments

    def _has_more_arguments(self) -> bool:
        depth = 0
        for at in range(self.at, len(self.text)):
            depth += (self.text[at] in "([") - (self.text[at] in ")]")
            if depth < 0 or (depth == 0 and self.text[at] == ","):
                break
        return depth == 0

    def _binary(self, level: int) -> Any:
        if level == len(_LEVELS):
            return self._signed(powers=True)
        value = self._binary(level + 1)
        while operator := self._operator(_LEVELS[level]):
            right = self._binary(level + 1)
            if operator != ":":
                value = self._operate(operator, value, right)
            elif self._operator(_COLON):
                value = self._made(values.span(value, right, self._binary(level + 1)))
            else:
                value = self._made(values.span(value, 1, right))
        return value

    def _operate(self, operator: str, left: Any, right: Any) -> Matrix:
        return self._made(values.operate(operator, left, right), left, right)

    def _operator(self, pattern: re.Pattern[str]) -> str:
        start = self._after_blanks()
        if not (found := pattern.match(self.text, start)):
            return ""
        # In a matrix, `a -b` and `a 'b'` are two values, while `a - b` and `a-b` are one.
        if self._in_matrix and start > self.at:
            signs_next = found[0] in "+-" and not self.text[found.end()].isspace()
            if signs_next or found[0] == "'":
                return ""
        self.at = found.end()
        return found[0]

    def _signed(self, powers: bool) -> Any:
        if sign := self._take(_PREFIX):
            value = values.numbers(self._signed(powers))
            return self._made(-value if sign == "-" else value if sign == "+" else value == 0)
        value = self._primary()
        while powers and (operator := self._operator(_POSTFIX)):
            if operator.endswith("'"):
                value = values.matrix(value).T
            else:
                value = self._operate(operator, value, self._signed(powers=False))
        return value

    def _primary(self) -> Any:
        if number := self._take(_NUMBER):
            return values.matrix(float(number.lower().replace("d", "e")))
        if string := self._take(STRING):
            return string[1:-1]
        if name := self._take(PATH):
            return self._named(name)
        if self._accept("["):
            with self._context(in_matrix=True, end=self._end):
                return self._made(self._matrix())
        if cells := self._take(CELL_ARRAY):
            return Cells(cells)
        self._expect("(")
        with self._context(in_matrix=False, end=self._end):
            value = self._binary(0)
        self._expect(")")
        return value

    def _named(self, name: str) -> Any:
        if name == "end" and self._end is not None:
            return values.matrix(self._end)
        called = (self.text[self.at] if self._in_matrix else self._next()) == "("
        if (value := look_up(self.variables, name.split("."))) is not None:
            if not called:
                return value
            array = values.matrix(value)
            subscripts = self.subscripts(array.shape)
            copied = [array] if len(subscripts) == 1 else []
            return self._made(values.select(array, subscripts), *subscripts, *copied)
        if name != "struct" and name not in values.FUNCTIONS:
            raise ValueError(
                f"{name} is not defined in this file, and no other code is run; "
                "if MATLAB can load the case, write it out with savecase"
            )
        arguments = self.subscripts(None) if called else []
        try:
            if name == "struct":
                return dict(zip(arguments[::2], arguments[1::2], strict=True))
            return self._made(values.matrix(values.FUNCTIONS[name](*arguments)), *arguments)
        except TypeError:
            raise ValueError(f"this use of {name} is not supported") from None

    def _matrix(self) -> Matrix:
        numbers, width, logical = array("d"), 0, True
        lines: list[int] = []
        blocks = []  # kept, so that the budget counts what `numbers` holds of them
        while not self._accept("]"):
            if self._next() in (";", "\n"):
                self.at += 1
                continue
            line, before = self.line, len(numbers)
            if plain := self._plain_row():
                numbers.extend(plain)
                height, logical = 1, False
            else:
                blocks.append(block := self._row())
                numbers.frombytes(values.numbers(block).tobytes())
                height, logical = len(block), logical and block.dtype == bool
            if not height:
                continue
            length = (len(numbers) - before) // height
            if width and length != width:
                cause = f"this row has {length} values, but the one on line {lines[-1]} has {width}"
                raise MatlabError(line, cause)
            width = length
            values.checked(len(numbers))
            if len(lines) + height > MAX_LINES:
                raise ValueError(f"a table of more than {MAX_LINES:,} rows is past the limit")
            lines += [line] * height
        result = np.array(numbers, bool if logical and lines else float).reshape(len(lines), width)
        self.row_lines[id(result)] = lines
        return result

    def _plain_row(self) -> list[float]:
        """A row of nothing but numbers. Nearly all are, and they need no parsing."""
        if not (found := _PLAIN_ROW.match(self.text, self.at)):
            return []
        if "," in found[0] and _EMPTY_CELL.search(found[0]):
            return []
        try:
            row = list(map(float, found[0].replace(",", " ").split()))
        except ValueError:
            return []
        self.at = found.end() if row else self.at
        return row

    def _row(self) -> Matrix:
        parts = []
        while self._next() not in (";", "\n", "]"):
            parts.append(self._binary(0))
            if not (self.text[self.at].isspace() or self.text[self.at] in ",;]"):
                raise self._unexpected()
            self._accept(",")
        return self._made(values.concatenate(parts, axis=1))

    @contextmanager
    def _context(self, in_matrix: bool, end: int | None) -> Iterator[None]:
        outer = self._in_matrix, self._end
        self._in_matrix, self._end = in_matrix, end
        yield
        self._in_matrix, self._end = outer

    def _after_blanks(self) -> int:
        blanks = _BLANKS.match(self.text, self.at)
        return blanks.end() if blanks else self.at

    def _next(self) -> str:
        self.at = self._after_blanks()
        return self.text[self.at : self.at + 1]

    def _take(self, pattern: re.Pattern[str]) -> str:
        if not (found := pattern.match(self.text, self._after_blanks())):
            return ""
        self.at = found.end()
        return found[0]

    def _accept(self, character: str) -> bool:
        start = self._after_blanks()
        if found := self.text.startswith(character, start):
            self.at = start + 1
        return found

    def _expect(self, character: str) -> None:
        if not self._accept(character):
            raise self._unexpected()

    def _unexpected(self) -> ValueError:
        rest = self.text[self.at : self.at + 200].strip().partition("\n")[0]
        return ValueError(f"cannot read {excerpt(rest)}" if rest else "the statement ends early")
