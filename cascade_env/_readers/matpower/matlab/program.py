"""Following the assignments and `if` blocks of a MATLAB case file."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cascade_env._readers.common.text import excerpt
from cascade_env._readers.matpower.matlab import values
from cascade_env._readers.matpower.matlab.budget import Budget, OverBudgetError
from cascade_env._readers.matpower.matlab.expressions import PATH, Parser, look_up
from cascade_env._readers.matpower.matlab.statements import MatlabError, split_statements


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_* functions return, in their order, which is not always the columns'.
COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
}

_KEYWORD = re.compile(r"([A-Za-z]\w*)?\s*(.*)", re.DOTALL)
_ASSIGNMENT = re.compile(
    rf"({PATH.pattern})\s*+([({{.].*?(?<!\s))?\s*+(?<![=~!<>])=(?!=)", re.DOTALL
)
_MULTIPLE_ASSIGNMENT = re.compile(r"\[([\w\s,~.]*)\]\s*=\s*(.*)", re.DOTALL)
_UNSUPPORTED_BLOCKS = {"for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_DISPLAY_COMMANDS = {"clc", "close", "disp", "format", "fprintf", "warning"}
_FIELD_WORK = 100  # copying a struct's field, in numbers; it also bounds the copies' memory
_ACTIVE, _WAITING, _DONE = range(3)  # the states of an `if` block


class Program:
    """The variables that a file leaves behind.

    An assignment that cannot be followed stores its error in place of a value. It is raised only
    if the variable is used, so that names, costs and the like never stand in the way.
    """

    def __init__(self, text: str) -> None:
        self.variables: dict[str, Any] = {}
        self.outputs: list[str] = []
        self.row_lines: dict[str, list[int]] = {}  # the line of each row, by variable
        self._blocks: list[tuple[int, int]] = []  # the state and first line of each open block
        self._budget = Budget(len(text))
        for number, (line, statement) in enumerate(split_statements(text)):
            keyword, rest = _first_word(statement)
            if keyword == "function" and not number:
                self.outputs = re.findall(r"\w+", rest.rpartition("=")[0])
                continue
            try:
                if not self._follow(line, statement):
                    return
            except OverBudgetError as error:
                raise MatlabError(line, str(error)) from None
            except RecursionError:
                raise MatlabError(line, "the statement is nested too deeply") from None
        if self._blocks:
            raise MatlabError(self._blocks[-1][1], "this block has no end; is the file cut short?")

    def _follow(self, line: int, statement: str) -> bool:
        """Follow one statement, and say whether the program goes on."""
        keyword, rest = _first_word(statement)
        blocks = self._blocks
        active = not blocks or blocks[-1][0] == _ACTIVE
        if keyword == "if":
            blocks.append((self._branch(line, rest) if active else _DONE, line))
        elif keyword in ("elseif", "else") and blocks:
            state, first_line = blocks[-1]
            condition = rest if keyword == "elseif" else "true"
            blocks[-1] = self._branch(line, condition) if state == _WAITING else _DONE, first_line
            if keyword == "else" and rest:
                return self._follow(line, rest)
        elif keyword in _ENDS and blocks:
            blocks.pop()
        elif not active:
            if keyword in _UNSUPPORTED_BLOCKS:
                blocks.append((_DONE, line))
        elif keyword in _ENDS or keyword in ("return", "function"):
            return False
        elif keyword in _UNSUPPORTED_BLOCKS:
            cause = f"{keyword} blocks are not supported; write the case out with savecase"
            raise MatlabError(line, cause)
        else:
            self._simple_statement(line, statement)
        return True

    def _branch(self, line: int, condition: str) -> int:
        with self._parsing(line, condition) as parser:
            value = self._budget.made(parser.whole_expression())
            return _ACTIVE if values.is_true(value) else _WAITING

    def _simple_statement(self, line: int, statement: str) -> None:
        keyword, rest = _first_word(statement)
        if keyword in _DISPLAY_COMMANDS and not rest.startswith("="):
            return
        if (found := _ASSIGNMENT.match(statement)) and _is_balanced(found[0]):
            try:
                value = self._assigned_value(line, found)
            except MatlabError as error:
                value = MatlabError(error.line, error.cause)  # its traceback holds matrices
            self._store(found[1], value)
        elif found := _MULTIPLE_ASSIGNMENT.match(statement):
            names = found[1].replace(",", " ").split()
            numbers = list(COLUMN_NAMES.get(found[2].removesuffix("()"), {}).values())
            failure = MatlabError(line, f"cannot follow {excerpt(found[2])}: no other code is run")
            for at, name in enumerate(names):
                self._store(name, values.matrix(numbers[at]) if at < len(numbers) else failure)
        elif statement.removesuffix("()") == "define_constants":
            for columns in COLUMN_NAMES.values():
                self.variables |= {name: values.matrix(at) for name, at in columns.items()}
        elif keyword == "clear" and re.fullmatch(r"[\w\s]*", rest):
            for name in list(self.variables) if rest in ("", "all") else rest.split():
                self.variables.pop(name, None)
        else:
            raise MatlabError(
                line,
                f"{excerpt(statement)} is not an assignment; a case file is read as data and "
                "never run",
            )

    def _assigned_value(self, line: int, found: re.Match[str]) -> Any:
        name = found[1]
        with self._parsing(line, found.string) as parser:
            if not found[2]:
                parser.at = found.end()
                value = parser.whole_expression()
                self.row_lines[name] = parser.row_lines.get(id(value), [])
                return value
            old = look_up(self.variables, name.split("."))
            old = np.zeros((0, 0)) if old is None else values.matrix(old)
            parser.at = found.start(2)
            subscripts = parser.subscripts(old.shape)
            if parser.at != found.end(2):
                raise ValueError(f"cannot assign to {excerpt(found[0])}")
            parser.at = found.end()
            if re.fullmatch(r"\s*\[\s*\]", found.string[parser.at :]):
                self.row_lines.pop(name, None)
                return self._budget.made(values.delete(old, subscripts), old, *subscripts)
            value = values.matrix(parser.whole_expression())
            written = math.prod(getattr(subscript, "size", 1) for subscript in subscripts)
            self._budget.spend(min(written, values.MAX_ELEMENTS))
            return self._budget.made(values.assign(old, subscripts, value), value, *subscripts)

    def _store(self, name: str, value: Any) -> None:
        *parents, field = name.split(".")
        struct = self.variables
        for parent in parents:
            old = struct.get(parent)
            if isinstance(old, MatlabError):
                return
            struct[parent] = dict(old) if isinstance(old, dict) else {}  # structs are values
            struct = struct[parent]
            self._budget.spend(_FIELD_WORK * len(struct))
        struct[field] = value

    @contextmanager
    def _parsing(self, line: int, text: str) -> Iterator[Parser]:
        parser = Parser(text, line, self.variables, self._budget)
        try:
            with np.errstate(all="ignore"):
                yield parser
        except (ValueError, OverflowError) as error:
            raise MatlabError(parser.line, str(error)) from None
        except RecursionError:
            raise MatlabError(parser.line, "the expression is nested too deeply") from None


def _is_balanced(target: str) -> bool:
    """False for the start of a call such as `eval('x = 1')`, whose `=` assigns nothing."""
    return target.count("(") == target.count(")") and not target.count("'") % 2


def _first_word(statement: str) -> tuple[str, str]:
    found = _KEYWORD.match(statement)
    return (found[1] or "", found[2]) if found else ("", statement)
