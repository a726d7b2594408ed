"""The SQL store: the logs of events, rejects, advice and reports, and what is derived from them."""

from typing import TYPE_CHECKING

from twin import import_on_use

__all__ = ["EventLog", "open_store"]

if TYPE_CHECKING:
    from store.database import open_store
    from store.event_log import EventLog
else:
    __getattr__, __dir__ = import_on_use(__name__, {"open_store": "database", "EventLog": "event_log"})
