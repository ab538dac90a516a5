"""Cutting MATLAB text into statements, without their comments."""

import re
from collections.abc import Iterator

CONTINUATION = "\f"  # stands for `...` and its line break: a blank that still counts as a line
STRING = re.compile(r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")

_INSIDE_BRACKETS = re.compile(r"""[][(){}%#'"]|\.\.\.""")
_OUTSIDE_BRACKETS = re.compile(_INSIDE_BRACKETS.pattern + r"|[;,\n]")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_CLOSERS = {"[": "]", "(": ")", "{": "}"}


class MatlabError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause


def split_statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement, after the number of the line that it starts on."""
    text = _blank_block_comments(text.replace(CONTINUATION, " ")) + "\n"
    line, start, at = 1, 0, 0
    pieces: list[str] = []
    opened: list[int] = []

    def line_of(position: int) -> int:
        return line + text.count("\n", start, position)

    while found := (_INSIDE_BRACKETS if opened else _OUTSIDE_BRACKETS).search(text, at):
        mark, position = found[0], found.start()
        pieces.append(text[at:position])
        at = found.end()
        if mark in "%#":
            at = text.index("\n", at)
        elif mark == "...":
            at = text.index("\n", at) + 1
            pieces.append(CONTINUATION)
        elif mark in ";,\n":
            if statement := "".join(pieces).strip():
                yield line, statement
            line, start, pieces = line_of(at), at, []
        elif mark == '"' or (mark == "'" and not _ends_a_value(text[position - 1])):
            if not (string := STRING.match(text, position)):
                raise MatlabError(line_of(position), "a quotation is never closed")
            at = string.end()
            pieces.append(string[0])
        else:
            pieces.append(mark)
            if mark in _CLOSERS:
                opened.append(position)
            elif mark != "'" and (not opened or _CLOSERS[text[opened.pop()]] != mark):
                raise MatlabError(line_of(position), f"this {mark} closes no matching bracket")
    if opened:
        cause = f"this {text[opened[0]]} is never closed; is the file cut short?"
        raise MatlabError(line_of(opened[0]), cause)
    if "".join(pieces).strip():
        raise MatlabError(line, "the statement never ends; is the file cut short?")


def _ends_a_value(character: str) -> bool:
    """After a value, an apostrophe transposes; elsewhere it opens a string."""
    return character.isalnum() or character in "_)]}.'"


def _blank_block_comments(text: str) -> str:
    pieces, depth, at = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                pieces.append(text[at : mark.start()])
                at = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces.append("\n" * text.count("\n", at, mark.end()))
                at = mark.end()
    if depth:
        raise MatlabError(text.count("\n", 0, at) + 1, "this block comment is never closed")
    return "".join(pieces) + text[at:]
