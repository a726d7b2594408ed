import threading

import pytest

from adapters.web import background_cache
from adapters.web.background_cache import BackgroundCache, Busy


def test_work_is_done_once_for_a_stamp_and_a_fault_is_not_kept():
    answers, calls = BackgroundCache(), iter(range(9))
    assert [answers.get("key", stamp, calls.__next__, wait=True) for stamp in "aab"] == [0, 0, 1]
    with pytest.raises(ZeroDivisionError):
        answers.get("key", "c", lambda: 1 / 0, wait=True)
    assert answers.get("key", "c", calls.__next__, wait=True) == 2


def test_a_page_does_not_wait_for_long_work_and_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(background_cache, "FIRST_PAGE_WAIT_S", 0)
    answers, finish = BackgroundCache(), threading.Event()
    assert {answers.get(key, 1, finish.wait, wait=False) for key in range(background_cache.MOST_AT_ONCE)} == {None}
    with pytest.raises(Busy):
        answers.get("one more", 1, finish.wait, wait=True)
    finish.set()
    assert answers.get(0, 1, lambda: "again", wait=True) is True
