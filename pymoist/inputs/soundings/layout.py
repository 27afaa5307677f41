"""How a table of levels is laid out: on a web page, or in columns that are aligned by spaces."""

import re
from collections import Counter
from collections.abc import Sequence
from html.parser import HTMLParser

from pymoist.experiment.values import plain
from pymoist.inputs.cells import split

WORDS = re.compile(r'"[^"]*"|\S+(?: [0-9]{1,2}:[0-9:]+\S*)?(?: ?(?:\([^()]*\)|\[[^][]*\]))?')  # with a time or unit
PHRASES = re.compile(r"\S+(?: \S+)*")  # titles of several words need two spaces between them
_PAGE = re.compile(r"<(?:html|pre|table)\b", re.IGNORECASE)
_ONE_CELL = re.compile(r'"([^"]*)"[,;\s]*')  # a line that a spreadsheet did not split


def visible_lines(text: str) -> list[str]:
    """A text's lines, or those that a saved web page shows, at the same line numbers."""
    lines = _Page(text).lines if _PAGE.search(text) else text.split("\n")
    return [match[1] if (match := _ONE_CELL.fullmatch(line)) else line for line in map(plain, lines)]


class _Page(HTMLParser):
    """A table's row stands on the line where it starts, with a tab before each cell."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.lines, self._row = [""] * (text.count("\n") + 1), 0
        self.feed(text.replace("<![", "<! ["))  # the parser raises at such a section if it does not know it
        self.close()

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag in ("tr", "pre"):
            self._row = self.getpos()[0] if tag == "tr" else 0
        elif tag in ("td", "th") and self._row:
            self.lines[self._row - 1] += "\t"

    def handle_endtag(self, tag: str) -> None:
        if tag in ("tr", "table"):
            self._row = 0

    def handle_data(self, data: str) -> None:
        parts = [re.sub(r"\s+", " ", data)] if self._row else data.split("\n")
        for number, part in enumerate(parts, start=self._row or self.getpos()[0]):
            self.lines[min(number, len(self.lines)) - 1] += part


class Alignment:
    """Where the columns of a table stand that is laid out by spaces, so that a row may leave some blank."""

    def __init__(self, titles: str, rows: Sequence[str], width: int) -> None:
        self.width = width
        self.edges = []
        for side in (1, 0):
            layouts = Counter(edges for row in rows if len(edges := _edges(row, side)) == width)
            for edges, count in layouts.most_common(1) or [(_edges(titles, side), 0)]:
                if len(edges) == width and (count > layouts.total() / 2 and count > 1 or edges == _edges(titles, side)):
                    self.edges.append((side, edges))

    def place(self, line: str) -> list[str] | None:
        """A cell for every column, or None if the line's words do not stand in the columns."""
        for side, edges in self.edges:
            cells = dict(zip(_edges(line, side), split(line, WORDS), strict=True))
            if cells.keys() <= set(edges):
                return [cells.get(edge, "") for edge in edges]
        return None


def _edges(line: str, side: int) -> tuple[int, ...]:
    return tuple(word.span()[side] for word in WORDS.finditer(line.expandtabs()))
