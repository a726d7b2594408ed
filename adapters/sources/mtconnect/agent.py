"""Picks one device's observations out of all that MTConnect agents publish."""

import json
from collections.abc import Callable

from adapters.sources.mtconnect.json_documents import json_observations
from adapters.sources.mtconnect.xml_documents import xml_observations
from adapters.sources.observations import Observation
from twin.model.sources import Source
from twin.validation import InputError

USUAL_TOPIC = "MTConnect/#"


class Agent:
    def __init__(self, source: Source, machine: str, aliases: list[str], note: Callable[[str], None]) -> None:
        """Keep the device's uuid in `aliases`, in place, since flat messages and assets name it only by that."""
        self._name, self._aliases, self._note = (source.device or machine).casefold(), aliases, note
        self._remedy = f"If that is {machine}, set sources.{machine}.device to it."

    def observations(self, topic: str, payload: bytes) -> list[Observation]:
        text = payload.decode("utf-8-sig", errors="replace").strip()
        if text.startswith("<"):
            found = sorted(xml_observations([text]), key=lambda seen: (seen.sequence or 0, seen.time))
        elif text.startswith(("{", "[")):
            try:
                found = json_observations(json.loads(text))
            except (ValueError, RecursionError):
                raise InputError("is not JSON") from None
        else:
            return []  # such as the agent's own availability
        levels = tuple(topic.split("/"))
        ours = {device for device in {seen.device for seen in found} if self._is_ours(device, levels)}
        return [seen for seen in found if seen.device in ours]

    def _is_ours(self, device: tuple[str, ...], levels: tuple[str, ...]) -> bool:
        if {self._name, *self._aliases}.intersection(name.casefold() for name in device or levels):
            self._aliases[:] = [device[-1].casefold() or self._name] if device else self._aliases or [self._name]
            return True
        if not self._aliases and (heard := device[:1] or levels[2:3]) and heard[0].casefold() != "agent":
            self._note(f"Only other devices have been heard so far, such as {heard[0]!r}. {self._remedy}")
        return False
