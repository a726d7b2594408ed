"""The MQTT topics of one cell."""

from twin.model.cell import Cell


class Topics:
    def __init__(self, cell: Cell) -> None:
        self.root = f"{cell.topic_prefix}/{cell.name}"
        self.status = f"{self.root}/status"
        self.roll_call = f"{self.root}/roll-call"  # a twin that hears anything here publishes its status again

    def events(self, machine: str = "+") -> str:
        return f"{self.root}/{machine}/events"

    def state(self, machine: str) -> str:
        return f"{self.root}/{machine}/state"

    def recommendation(self, machine: str, operation: str) -> str:
        return f"{self.root}/{machine}/recommendations/{operation}"

    def is_advice(self, topic: str) -> bool:
        return topic.count("/", len(self.root)) == 3

    def machine_of(self, topic: str) -> str:
        return topic.removeprefix(f"{self.root}/").partition("/")[0]
