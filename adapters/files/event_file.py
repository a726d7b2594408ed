"""Reads and writes events as JSON Lines."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from config.sheets.text import unicode_encoding
from twin.tracking.intake import MAX_MESSAGE_BYTES, Entry, checked_name, decode, make_entry
from twin.validation import InputError

if TYPE_CHECKING:
    from store.export_import import Record

Item: TypeAlias = "Entry | Record | InputError"


def event_line(event: dict[str, Any]) -> str:
    return json.dumps(event, separators=(",", ":")) + "\n"


def read_events(path: Path, cell: str, machine: str | None) -> Iterator[Item]:
    """Yield each event or exported record, or its error. `cell` and `machine` serve where a line names none."""
    from store.export_import import read_record  # slow to import, and of no use to other commands

    for number, line in _lines(path):
        if number == 1 and line in ("[", "{", "[{"):
            raise InputError(f"{path}: line {number}: JSON is spread over several lines; write one event to a line")
        try:
            if not line.isascii() and any("\udc80" <= letter <= "\udcff" for letter in line):
                raise InputError("is not UTF-8; save the file as UTF-8")
            items = decode(line)
        except InputError as error:
            yield InputError(f"{path}: line {number}: {error}")
            continue
        for position, fields in enumerate(items, 1):
            try:
                source = fields if isinstance(fields, dict) else {"machine": "?"}
                if "record" in source and "type" not in source:
                    yield read_record(source)
                    continue
                if source.get("machine", machine) is None:
                    raise InputError("machine: is missing; add it, or give --machine")
                cell_name = checked_name("cell", source.get("cell", cell))
                yield make_entry(cell_name, checked_name("machine", source.get("machine", machine)), fields)
            except InputError as error:
                which = f"event {position} of its array: " if len(items) > 1 else ""
                yield InputError(f"{path}: line {number}: {which}{error}")


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number. The file is streamed, so it may be of any size."""
    try:
        with path.open("rb") as file:
            encoding = unicode_encoding(file.read(8))
        with path.open(encoding=encoding, errors="surrogateescape") as text:
            for number, line in enumerate(iter(lambda: text.readline(MAX_MESSAGE_BYTES + 1), ""), 1):
                if len(line) > MAX_MESSAGE_BYTES:
                    raise InputError(f"{path}: line {number}: is over 4 MB long; write one event to a line")
                if content := line.strip().strip("\ufeff\x1a"):
                    yield number, content
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except UnicodeError:
        raise InputError(f"{path}: is not valid {encoding}; save the file as UTF-8") from None
