"""Works out which column of a tool log holds what, and in which unit. Where in doubt it asks, and never guesses."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from statistics import median

from config.sheets.sheet import Row, Sheet, listed, tidy
from config.sheets.text import words
from config.tool_logs import headers
from config.tool_logs.headers import IF_IT_FITS, LIKE_THE_REST, NAMES, UNITS, UNITS_OF, UNSURE, VAGUE, unit_in
from twin.validation import InputError

# Columns with such headers would change the fit, so the user is warned if one is left unread.
_LOOKS_LIKE = {
    "feed_mm": r".*\b(feed|fn|fz|vorschub|ipm)\b",
    "depth_mm": r".*\b(depth|ap|doc)\b|d( mm| in)?$",
    "reason": r".*\b(reason|status|cause|fail\w*|censor\w*)\b",
    "cut_min_per_piece": r".*\b(time|min|s|sec)\b.* (piece|part)\b",
}
_LIKELY_UNDER_MM = {"feed_mm": 3.0, "depth_mm": 20.0}
_NUMBER = re.compile(r"\d{0,9}[.,]?\d{1,9}")
_TOOLING = r"((tool|insert|work|workpiece) )?(tool|insert|material|grade|coating|werkzeug|werkstoff)( type| name)?"


@dataclass(frozen=True)
class Column:
    place: int
    title: str
    unit: str
    implied: bool = False  # the header gives no unit, so it is taken from the others

    def text_in(self, cells: list[str]) -> str:
        return cells[self.place] if self.place < len(cells) else ""


def split_unit(text: str, quantity: str) -> tuple[str, str | None]:
    """Split a value such as `200 m/min` into its number and its unit, which is None if the value gives none."""
    if len(text) < 40 and (found := re.fullmatch(r"([\d., ]*\d) ?([^\d\s.,:].*)", text)):
        rest, unit = unit_in(words(found[2]), quantity)
        if unit and not rest:
            return found[1], unit
    return text, None


class Columns:
    """The columns of a tool log by quantity. `asked` maps a `--column` name to its header, or to a blank to omit it."""

    def __init__(self, sheet: Sheet, asked: Mapping[str, str], place: str) -> None:
        self._header, self._place = sheet.header, place
        self.rows, self.titles = _merge_unit_row(sheet)
        self.read: dict[str, Column] = {}
        for name, header in asked.items():
            if header.strip():
                quantity, unit = NAMES[name]
                column = self.find(header)
                stated = unit_in(words(column.title), quantity)[1] if name == quantity else None
                self.read[quantity] = replace(column, unit=stated or unit)
        self._asked_for = {NAMES[name][0] for name in asked}
        if problems := [*self._recognise(), *self._settle_units()] or list(self._missing()):
            raise InputError("\n".join(f"{place}: {problem}" for problem in problems))

    def find(self, header: str) -> Column:
        for same in (tidy, words):
            pairs = enumerate(zip(self._header, self.titles, strict=True))
            places = [i for i, spellings in pairs if same(header) in map(same, spellings)]
            if len(places) > 1:
                raise InputError(f"{self._place}: two columns are headed {header!r}; rename one")
            if places:
                return Column(places[0], self.titles[places[0]], "")
        raise InputError(f"{self._place}: no column is headed {header!r}; the headers are {listed(self._header)}")

    def _values(self, column: Column) -> list[str]:
        return [text for _, cells in self.rows if (text := column.text_in(cells))]

    def _unread(self) -> list[Column]:
        taken = {column.place for column in self.read.values()}
        return [Column(i, title, "") for i, title in enumerate(self.titles) if title and i not in taken]

    def _recognise(self) -> Iterator[str]:
        """Assign the unread columns to quantities by their headers, and yield what the user must decide."""
        found: dict[str, dict[int, list[Column]]] = defaultdict(lambda: defaultdict(list))
        for column in self._unread():
            heading = headers.heading(column.title)
            if heading is None or heading.quantity in self._asked_for:
                continue
            values = self._values(column)
            if self.rows and not values:  # nobody filled it in
                continue
            reasons = (bool(headers.reason(value, column.title)) for value in values)
            if heading.rank != IF_IT_FITS or 2 * sum(reasons) > len(values):
                found[heading.quantity][heading.rank].append(replace(column, unit=heading.unit or ""))
        has_pieces = "pieces" in found or "pieces" in self.read
        for quantity, ranked in found.items():
            first, *others = ranked[max(ranked)]
            if max(ranked) == VAGUE and has_pieces:
                if "cut_min_per_piece" not in {*found, *self._asked_for}:
                    yield (
                        f"{first.title!r} may be the time of an edge or of one piece; say which with "
                        f"{_flag('life_min', first)} or {_flag('cut_min_per_piece', first)}, "
                        "or leave it out with --column life_min="
                    )
            elif others and first.title == others[0].title:
                yield f"two columns are headed {first.title!r}; rename one"
            elif others and quantity not in ("time", "ra_um", "rt_um"):
                titles = listed(column.title for column in (first, *others))
                yield f"{titles} could each be the {quantity}; choose one, as with {_flag(quantity, first)}"
            elif not others or quantity == "time":
                self.read[quantity] = (others or [first])[-1]  # of an edge's dates, the last is when it came out
        if "speed_m_min" not in self.read or self.read["speed_m_min"].unit != "rpm":
            self.read.pop("diameter_mm", None)

    def _settle_units(self) -> Iterator[str]:
        """Fill in the units that headers leave open, and yield what the user must decide."""
        for quantity, column in self.read.items():
            if column.unit in (LIKE_THE_REST, UNSURE) and (values := self._values(column)):
                clock = "h:mm" if quantity == "life_min" and values[0].count(":") == 2 else None
                self.read[quantity] = replace(column, unit=split_unit(values[0], quantity)[1] or clock or column.unit)
        stated = {column.unit for column in self.read.values()}
        systems = [system for system in (headers.METRIC, headers.INCH) if stated & system]
        for quantity, column in list(self.read.items()):
            unit = UNITS_OF[quantity][systems == [headers.INCH]] if column.unit == LIKE_THE_REST else ""
            if unit and len(systems) == 1 and self._is_likely(quantity, column, unit):
                self.read[quantity] = replace(column, unit=unit, implied=True)
            elif column.unit == UNSURE and words(column.title) == "t" and systems:  # Taylor's T is in minutes
                self.read[quantity] = replace(column, unit="min", implied=True)
            elif column.unit in (LIKE_THE_REST, UNSURE) and quantity in ("ra_um", "rt_um"):
                del self.read[quantity]
            elif column.unit in (LIKE_THE_REST, UNSURE):
                names = [name for name in NAMES if NAMES[name][0] == quantity] + ["pieces"] * (quantity == "life_min")
                flags = " or ".join(_flag(name, column) for name in names)
                or_omit = f", or leave it out with --column {quantity}=" * (quantity in _LIKELY_UNDER_MM)
                yield f"{column.title!r} gives no unit; say which with {flags}{or_omit}"

    def _is_likely(self, quantity: str, column: Column, unit: str) -> bool:
        """Return whether the values are plausible in this unit, unlike a feed of 250 mm or a depth of 1.5 inches."""
        most = _LIKELY_UNDER_MM.get(quantity, math.inf) / UNITS[unit][1]
        numbers = [float(found[0].replace(",", ".")) for v in self._values(column) if (found := _NUMBER.match(v))]
        return not numbers or median(numbers) < most

    def _missing(self) -> Iterator[str]:
        listing = f"the headers are {listed(self._header)}"
        if "speed_m_min" not in self.read:
            yield f"no speed_m_min column; name it with --column speed_m_min=HEADER ({listing})"
        if "life_min" not in self.read and "pieces" not in self.read:
            flags = "--column life_min=HEADER or --column pieces=HEADER"
            yield f"no life_min or pieces column; name it with {flags} ({listing})"

    def warnings(self, apart: list[Column]) -> Iterator[str]:
        """Yield warnings of a doubtful speed unit, and of unread columns. Those in `apart` group or filter the rows."""
        speed = self.read["speed_m_min"]
        bare = speed.unit == "m/min" and not unit_in(words(speed.title), "speed_m_min")[1]
        beside_inches = any(column.unit in headers.INCH for column in self.read.values())
        if bare and beside_inches and "speed_m_min" not in self._asked_for:
            remedy = _flag("speed_ft_min", speed)
            yield f'"{speed.title}" was read as m/min, beside inch columns. If it is not, add {remedy}.'
        for column in self._unread():
            if "reason" in self.read and headers.is_flag(column.title):
                yield f'The column "{column.title}" was not read, since "{self.read["reason"].title}" gives the reason.'
            if column.place in (other.place for other in apart) or not (values := set(self._values(column))):
                continue
            has_reasons = any(headers.reason(value, "") in ("broken", "planned") for value in islice(values, 1000))
            for name, pattern in _LOOKS_LIKE.items():
                likely = re.match(pattern, words(column.title)) or (name == "reason" and has_reasons)
                if likely and name not in {*self.read, *self._asked_for}:
                    what = "the feed per revolution or tooth" if name == "feed_mm" else f"the {name}"
                    yield f'The column "{column.title}" was not read. If it is {what}, add {_flag(name, column)}.'
            if not apart and re.fullmatch(_TOOLING, words(column.title)) and 1 < len(values) <= len(self.rows) / 2:
                yield (
                    f'Rows that differ in "{column.title}" are pooled. Fit each apart with --by "{column.title}", '
                    f'or keep to one with --where "{column.title}={min(values)}".'
                )


def _flag(name: str, column: Column) -> str:
    return f'--column "{name}={column.title}"'


def _merge_unit_row(sheet: Sheet) -> tuple[list[Row], list[str]]:
    """Return the rows of edges and the headers. If the units have a row of their own, join them to the headers."""
    below = sheet.rows[0][1] if sheet.rows else []
    any_unit = "|".join(spellings for spellings, _ in UNITS.values())
    has_unit = any(re.fullmatch(f"(?:in )?(?:{any_unit})", words(cell)) for cell in below)
    if not has_unit or any(re.fullmatch(r"[\d.,]+", cell) for cell in below):
        return sheet.rows, sheet.header

    def with_unit(title: str, unit: str) -> str:
        heading = headers.heading(title)
        return title if words(title).endswith(words(unit)) or (heading and not heading.unit) else f"{title} {unit}"

    titles = list(map(with_unit, sheet.header, below + [""] * len(sheet.header)))
    return [row for row in sheet.rows if row[1] != below], titles
