"""Reads Streams and Assets documents in XML, piece by piece."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from adapters.sources.mtconnect.json_documents import Fields, asset, observation, text_of
from adapters.sources.observations import Observation
from twin.tracking.intake import MAX_NESTING
from twin.validation import InputError

LIMIT_ELEMENT_MB = 4

_OPENS = re.compile(r"<(?:\w+:)?MTConnect(?:Streams|Assets)\b")
_CLOSES = re.compile(r"</(?:\w+:)?MTConnect(?:Streams|Assets)\s*>")


def local_name(tag: str) -> str:
    return tag.rpartition("}")[2].rpartition(":")[2]


class _Reader:
    """An XML parser's target that builds one observation or asset at a time, in the shape that it has in JSON."""

    def __init__(self) -> None:
        self.found: list[Observation] = []
        self.elements = 0  # how many have ended, not counting those inside one that is being built
        self.outermost: Fields = {}
        self._open: list[tuple[str, Fields]] = []
        self._building_from: int | None = None
        self._instance, self._device = "", tuple[str, ...]()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        kind, fields = local_name(tag), {local_name(key).lower(): value for key, value in attributes.items()}
        if len(self._open) >= MAX_NESTING:
            raise InputError(f"is nested over {MAX_NESTING} deep; check that it is an MTConnect document")
        if kind == "Header":
            self._instance = text_of(fields, "instanceid")
        elif kind == "DeviceStream":
            self._device = text_of(fields, "name"), text_of(fields, "uuid")
        elif self._building_from is None and ("dataitemid" in fields or "assetid" in fields or kind == "CuttingTool"):
            self._building_from = len(self._open)
        self._open.append((kind, fields))

    def data(self, text: str) -> None:
        if self._building_from is not None:
            fields = self._open[-1][1]
            fields["value"] = (fields.get("value", "") + text).lstrip()[:1000]

    def end(self, _tag: str) -> None:
        kind, fields = self._open.pop()
        if self._building_from is not None and len(self._open) > self._building_from:
            siblings = self._open[-1][1].setdefault(kind.lower(), [])
            if isinstance(siblings, list):
                siblings.append(fields)
            return
        self.elements += 1
        if self._building_from is None:
            return
        self._building_from, self.outermost = None, fields
        if "dataitemid" not in fields:
            seen = asset(fields)
        elif not self._open or self._open[-1][0] != "Condition":
            seen = observation(fields, kind, self._instance, self._device)
        else:
            seen = None
        if seen:
            self.found.append(seen)


def _feed(parser: Any, text: str, line: int) -> None:
    """Feed text to a parser, and turn its errors into InputError. `line` is where the parser's document began."""
    try:
        parser.feed(text)
    except ParseError as error:
        cause = str(error).partition(":")[0]
        raise InputError(f"line {line + error.position[0] - 1}: is not XML ({cause}); mend or remove it") from None
    except DefusedXmlException:
        raise InputError(f"line {line}: declares entities, which MTConnect does not use; remove them") from None


def tool_fields(text: str) -> Fields:
    """Return the fields of a cutting tool's XML, as an adapter sends it."""
    reader = _Reader()
    # An adapter may use prefixes that only the agent's document declares.
    text = re.sub(r"(?<=<)(/?)\w+:|<\?xml[^>]*>", r"\1", text)
    _feed(DefusedXMLParser(target=reader), text, 1)
    return reader.outermost


class CutShort(InputError):
    """The last XML document ends before its closing tag."""


def xml_observations(chunks: Iterable[str]) -> Iterator[Observation]:
    """Yield observations in the order written. As in an agent's stream, anything may stand between documents."""
    reader, parser, rest = _Reader(), None, ""
    line = first_line = 1
    elements = unfinished = 0
    for chunk in chunks:
        rest += chunk
        while rest:
            if parser is None:
                opening = _OPENS.search(rest)
                skipped = opening.start() if opening else max(0, len(rest) - 100)
                line, rest = line + rest.count("\n", 0, skipped), rest[skipped:]
                if not opening:
                    break
                parser, first_line = DefusedXMLParser(target=reader), line
            closing = _CLOSES.search(rest)
            end = closing.end() if closing else max(rest.rfind(">") + 1, len(rest) - 100)
            _feed(parser, rest[:end], first_line)
            line, rest = line + rest.count("\n", 0, end), rest[end:]
            if not closing:
                break
            parser.close()
            parser = None
        unfinished = unfinished + len(chunk) if parser and reader.elements == elements else 0
        if unfinished > LIMIT_ELEMENT_MB * 2**20:
            raise InputError(f"line {line}: an element is over {LIMIT_ELEMENT_MB} MB; remove it")
        elements, found, reader.found = reader.elements, reader.found, []
        yield from found
    if parser:
        raise CutShort(f"line {line}: the last document is cut short")
