"""A table in a text file or a workbook: finds the sheet, the separator and the header."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from config.sheets.text import WORKBOOK_MARKS, decoded, read_bytes
from twin.validation import InputError

LIMIT_MB = 20
LIMIT_ROWS = 100_000
LIMIT_COLUMNS = 500
LIMIT_LINE = 100_000
HEADER_WITHIN_ROWS = 50
SEPARATORS = ",", ";", "\t", "|", "  ", " "

_UNSEEN = re.compile(r"[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")

Row = tuple[int, list[str]]  # with its line in the file
HeaderCounter = Callable[[list[str]], int]  # how many of these cells are headers that are looked for


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    header_line: int
    rows: list[Row]
    mark: str | None  # the decimal mark, where the format leaves no doubt
    warnings: list[str]


def tidy(cell: str) -> str:
    """Text that looks the same is the same."""
    return " ".join(unicodedata.normalize("NFC", _UNSEEN.sub("", cell)).split())


def read_sheet(path: Path, known: HeaderCounter, name: str | None = None) -> Sheet:
    """The header is the row that holds the most known headers. `name` picks one of a workbook's sheets."""
    raw = read_bytes(path, LIMIT_MB)
    if raw.startswith(WORKBOOK_MARKS):
        return _from_workbook(path, raw, known, name)
    if name is not None:
        raise InputError(f"{path}: is text and has no sheets; leave out --sheet")
    warnings: list[str] = []
    text = decoded(path, raw, warnings.append)
    if any(islice(re.finditer(r"\w[^\n]*", text), LIMIT_ROWS + HEADER_WITHIN_ROWS, None)):
        raise _too_long(path)
    if wide := next((n for n, line in enumerate(text.split("\n"), 1) if len(line) > LIMIT_LINE), None):
        raise InputError(f"{path}: line {wide}: is over {LIMIT_LINE:,} characters long; give each edge a row")
    if not (candidates := [found for separator in SEPARATORS for found in _headers(text, separator, known)]):
        raise _empty(path)
    _, separator, header = max(candidates)
    try:
        *rows, (last_line, last) = _split(f"{text}\nend", separator)
    except csv.Error as error:
        raise InputError(f"{path}: is not a table ({error}); close any open quote, and save it as CSV") from None
    if last != ["end"]:  # the marker was swallowed, and so were rows
        raise InputError(f"{path}: line {last_line}: a quote is never closed; close or remove it")
    return _sheet(path, header, rows, "." if separator == "," else None, warnings)


def _headers(text: str, separator: str, known: HeaderCounter) -> Iterator[tuple[tuple[int, ...], str, Row]]:
    """Each early row, with how much it looks like the header."""
    try:
        rows = list(islice(_split(text[: 2**17], separator), HEADER_WITHIN_ROWS))
    except csv.Error:
        return
    for i, (line, cells) in enumerate(rows):
        count, marked = known(cells[:LIMIT_COLUMNS]), " " not in separator and len(cells) > 1
        # Split at its spaces, a title too may hold known words, but no figures stand under them.
        heads_figures = any(
            len(below) == len(cells) and sum(cell[:1].isdigit() for cell in below) > 1
            for _, below in rows[i + 1 : i + 3]
        )
        if count or not cells[0].startswith("#"):
            likeness = count > 1 and marked, count > 1 and (marked or heads_figures), count, marked
            yield (*likeness, heads_figures, len(cells), -line), separator, (line, cells)


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator == "  ":  # columns lined up with spaces, under headers of several words
        text, separator = re.sub(r"[ \t]{2,}|\t", "\t", re.sub(r"(?m)^[ \t]+", "", text)), "\t"
    elif separator == " ":  # a unit in brackets stays with its header
        text = re.sub(r" (?=[(\[])", "\xa0", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        cells = [cell and tidy(cell) for cell in cells]
        while cells and not cells[-1] and separator == " ":
            cells.pop()
        if any(cells) and not cells[0].startswith("```"):  # the fence of a table pasted from a page
            yield line, cells
        line = reader.line_num + 1


def _from_workbook(path: Path, raw: bytes, known: HeaderCounter, name: str | None) -> Sheet:
    from config.sheets.workbook import read_workbook

    sheets = {
        title: rows
        for title, grid in read_workbook(path, raw).items()
        if (rows := [(line, [tidy(cell) for cell in cells]) for line, cells in enumerate(grid, 1) if any(cells)])
    }
    if not sheets:
        raise _empty(path)
    headers = {
        title: max(rows[:HEADER_WITHIN_ROWS], key=lambda row: (known(row[1]), sum(map(bool, row[1]))))
        for title, rows in sheets.items()
    }
    if name is None:
        counts = {title: known(cells) for title, (line, cells) in headers.items() if line < sheets[title][-1][0]}
        logs = [title for title, count in counts.items() if count > 1]
        if len(logs) > 1:
            raise InputError(f"{path}: the sheets {listed(logs)} all look like tool logs; choose one with --sheet")
        name = max(sheets, key=lambda title: counts.get(title, 0))
    elif name not in sheets:
        raise InputError(f"{path}: has no sheet {name!r}; give --sheet one of {listed(sheets)}")
    return _sheet(path, headers[name], sheets[name], None, [])


def _sheet(path: Path, header: Row, rows: list[Row], mark: str | None, warnings: list[str]) -> Sheet:
    header_line, titles = header
    rows = [(line, cells) for line, cells in rows if line > header_line and cells != titles]
    if len(rows) > LIMIT_ROWS:
        raise _too_long(path)
    if any(titles[LIMIT_COLUMNS:]):
        raise InputError(f"{path}: line {header_line}: has over {LIMIT_COLUMNS} columns; give each edge a row")
    return Sheet(titles, header_line, rows, mark, warnings)


def listed(names: Iterable[str]) -> str:
    return f"{', '.join(repr(name) for name in names if name):.300}"


def _empty(path: Path) -> InputError:
    return InputError(f"{path}: is empty; it needs a header and one row for each edge")


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: has over {LIMIT_ROWS:,} rows; split it, or check that it is the right file")
