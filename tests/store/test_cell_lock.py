import pytest

from store.cell_lock import CellLock
from twin.validation import InputError


def test_a_cell_has_one_lock_at_a_time(engine, monkeypatch, cleanup):
    monkeypatch.setattr("store.cell_lock.WAIT_S", 0.1)
    first, second, other = locks = [CellLock(engine, cell) for cell in ("rings", "rings", "hubs")]
    for lock in locks:
        cleanup(lock.release)
    first.hold(), first.hold(), other.hold()
    with pytest.raises(InputError, match="already served"):
        second.hold()
    first.release()
    monkeypatch.setattr("store.cell_lock.WAIT_S", 30)
    second.hold()
