"""Numbers as they were typed."""

import re
import unicodedata
from collections.abc import Iterable

_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # 1,234 or 1.234: a thousand and more, or one and a bit?


class AmbiguousNumber(ValueError):
    pass


def _bare(text: str) -> str:
    """Without the spaces or apostrophes that group digits, or the marks that keep a spreadsheet's cell as text."""
    text = re.sub(r'^="(.*)"$', r"\1", unicodedata.normalize("NFKC", text)).removeprefix("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)


def format_number(figure: float) -> str:
    """As text that `number` cannot take for thousands."""
    text = f"{figure:.15g}"
    return f"{text}0" if _GROUPED.fullmatch(text) else text


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one mark that the unambiguous numbers among these use, if there is one."""
    marks = {
        found[1]
        for text in map(_bare, texts)
        if not _GROUPED.fullmatch(text)
        and (found := re.fullmatch(r"[\d.,]*([.,])\d+([eE][+-]?\d+)?", text[:40]))
        and text.count(found[1]) == 1
    }
    return marks.pop() if len(marks) == 1 else None


def parse_number(text: str, mark: str | None, whole: bool = False) -> float:
    """`mark` is the file's decimal mark, if known. A `whole` number has no decimals to mistake."""
    if len(text) > 40:
        raise ValueError
    text = _bare(text)
    if grouped := _GROUPED.fullmatch(text):
        if mark is None and not whole:
            raise AmbiguousNumber
        decimal = grouped[1] == mark and (not whole or text.endswith("000"))
        return float(text.replace(grouped[1], "." if decimal else ""))
    if grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", text):
        text = text.replace(grouped[1], "")
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text):
        raise ValueError
    return float(text.replace(",", "."))
