"""Parses numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # in 1,234 or 1.234 the mark may be for thousands or decimals


class AmbiguousNumber(ValueError):
    """A number that can be read in two ways, such as 1,234."""


def _bare(text: str) -> str:
    """Return the text without spaces or apostrophes between digit groups, or a spreadsheet's marks for text cells."""
    text = re.sub(r'^="(.*)"$', r"\1", unicodedata.normalize("NFKC", text)).removeprefix("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)


def format_number(figure: float) -> str:
    """Return a number as text in which `parse_number` cannot take the decimal point for a thousands mark."""
    text = f"{figure:.15g}"
    return f"{text}0" if _AMBIGUOUS.fullmatch(text) else text


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that all the unambiguous numbers among these use, or None."""
    marks = {
        found[1]
        for text in map(_bare, texts)
        if not _AMBIGUOUS.fullmatch(text)
        and (found := re.fullmatch(r"[\d.,]*([.,])\d+([eE][+-]?\d+)?", text[:40]))
        and text.count(found[1]) == 1
    }
    return marks.pop() if len(marks) == 1 else None


def parse_number(text: str, mark: str | None, whole: bool = False) -> float:
    """Return the number in a text. `mark` is the file's decimal mark, if known; `whole` says to expect an integer."""
    if len(text) > 40:
        raise ValueError
    text = _bare(text)
    if grouped := _AMBIGUOUS.fullmatch(text):
        if mark is None and not whole:
            raise AmbiguousNumber
        decimal = grouped[1] == mark and (not whole or text.endswith("000"))
        return float(text.replace(grouped[1], "." if decimal else ""))
    if grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", text):
        text = text.replace(grouped[1], "")
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text):
        raise ValueError
    return float(text.replace(",", "."))
