"""Text to tokens, one at a time, so that rows of plain numbers can be taken in bulk."""

import re
from typing import NamedTuple

import numpy as np

from gridlift.arrays import Floats
from gridlift.io.matlab.limits import MAX_TOKENS

_TOKEN = re.compile(
    r"""(?P<gap>(?:[ \t]++|\.\.\..*+\n?|[%\#].*+)*+)
    (?: (?P<number>(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?)
      | (?P<name>[A-Za-z]\w*+)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.|\n)
      | (?P<eof>\Z) )""",
    re.VERBOSE | re.ASCII,
)
_STRINGS = {"'": re.compile(r"'(?:[^'\n]++|'')*+'"), '"': re.compile(r'"(?:[^"\n]++|"")*+"')}
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
# Short runs, so that one cell with arithmetic in it slows only its neighbours.
_PLAIN_ROWS = re.compile(r"(?:[-+0-9.eE \t,InfiNa]*+(?:;|(?:%.*+)?\n)){1,500}+")
_EMPTY_CELL = re.compile(r",[ \t]*+,")

BRACKETS = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class ScriptError(Exception):
    """A statement that cannot be evaluated. Whoever catches it adds the line."""


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    spaced: bool
    """Whether blanks come before it, which separate cells inside brackets."""

    @property
    def end(self) -> int:
        return self.start + len(self.text)


class Scanner:
    """`token` is the next token, not yet taken."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.token = self.previous = Token("symbol", "\n", -1, False)
        self._count = 0
        self._mark, self._line_at_mark = 0, 1
        self._not_plain_until = 0

    def start(self) -> None:
        if "%{" in self.text or "#{" in self.text:
            self._blank_block_comments()
        self.take()

    def line(self) -> int:
        """The line of the next token."""
        position = max(self.token.start, 0)
        self._line_at_mark += self.text.count("\n", self._mark, position)
        self._mark = position
        return self._line_at_mark

    def take(self) -> Token:
        self._count += 1
        if self._count > MAX_TOKENS:
            raise ScriptError(f"the file passes the limit of {MAX_TOKENS:,} tokens to evaluate")
        self.previous = self.token
        self._scan(self.token.end)
        return self.previous

    def accept(self, text: str) -> bool:
        found = self.token.text == text
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"'{text}'")

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> ScriptError:
        if self.token.kind == "eof":
            return ScriptError(f"the file ends where {wanted} should follow: it is cut off")
        found = "the end of the line" if self.token.text == "\n" else repr(self.token.text[:40])
        return ScriptError(f"expected {wanted}, found {found}")

    def blank_follows(self) -> bool:
        return self.text.startswith((" ", "\t", "..."), self.token.end)

    def closes_before_comma(self) -> bool:
        """Look ahead: is this the last item in its parentheses?"""
        saved, depth = (self.previous, self.token), 0
        while self.token.kind != "eof" and (depth or self.token.text not in (",", ")")):
            depth += BRACKETS.get(self.take().text, 0)
        last = self.token.text == ")"
        self.previous, self.token = saved
        return last

    def take_plain_rows(self) -> tuple[Floats, list[int]] | None:
        """At the start of a row, take a run of equally long rows of numbers, with their lines."""
        start = self.token.start
        run = _PLAIN_ROWS.match(self.text, start) if start >= self._not_plain_until else None
        if run is None:
            return None
        rows, lines = [], []
        for number, line in enumerate(run[0].split("\n"), self.line()):
            for row in line.partition("%")[0].split(";"):
                if row.strip():
                    rows.append(row)
                    lines.append(number)
        block = _plain_numbers(rows)
        if block is None:
            self._not_plain_until = run.end()
            return None
        self.token = Token("symbol", "\n", run.end() - 1, False)
        self.take()
        return block, lines

    def _scan(self, position: int) -> None:
        match = _TOKEN.match(self.text, position)
        assert match is not None and match.lastgroup is not None
        kind, start = match.lastgroup, match.end("gap")
        self.token = Token(kind, match[kind], start, start > position)
        if self.token.text in _STRINGS and not self._is_transpose():
            string = _STRINGS[self.token.text].match(self.text, start)
            if string is None:
                cut = ": the file is cut off" if self.text.find("\n", start) < 0 else ""
                raise ScriptError(f"a string has no closing quote{cut}")
            self.token = self.token._replace(kind="string", text=string[0])

    def _is_transpose(self) -> bool:
        after_value = self.previous.kind != "symbol" or self.previous.text in ")]}'"
        return self.token.text == "'" and after_value and not self.token.spaced

    def _blank_block_comments(self) -> None:
        """Remove `%{ ... %}`, which may nest, and keep the line numbers."""
        kept, depth, position = [], 0, 0
        for mark in _BLOCK_MARK.finditer(self.text):
            if mark[1] == "{":
                if depth == 0:
                    kept.append(self.text[position : mark.start()])
                    position = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if depth == 0:
                    kept.append("\n" * self.text.count("\n", position, mark.end()))
                    position = mark.end()
        if depth:
            self.token = Token("symbol", "%{", position, False)
            raise ScriptError("this block comment has no closing '%}': is the file cut off?")
        self.text = "".join(kept) + self.text[position:]


def _plain_numbers(rows: list[str]) -> Floats | None:
    joined = "\n".join(rows)
    if _EMPTY_CELL.search(joined):
        return None
    spaced = joined.replace(",", " ")
    if not spaced.strip():
        return None
    try:
        block = np.loadtxt(spaced.split("\n"), dtype=np.float64, comments=None, ndmin=2)
    except ValueError:
        return None
    return block if len(block) == len(rows) else None
