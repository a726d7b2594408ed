import pytest

from tests.recordings import played, shdr
from twin.signals.part_counter import PartCounter


@pytest.mark.parametrize(
    ("readings", "pieces"),
    [
        ([500, 501, 0, 504], 4),
        ([700, 701, 0, 0, 701, 701, 705], 5),
        ([500, 501, 0, 0, 1, 2, 40], 41),
        ([12, 0, 30], 30),
    ],
)
def test_a_counter_that_briefly_reads_zero_was_not_reset(readings, pieces):
    counter = PartCounter()
    assert sum(counter.read("count", value, 1000) or 0 for value in readings) == pieces


@pytest.mark.parametrize(
    ("readings", "pieces"),
    [
        ("10 11 12 0 1 2", 4),
        ("57 58 1 2", 3),
        ("10 11 UNAVAILABLE 14 15", 5),
        ("UNAVAILABLE 500 501", 1),
        ("500 UNAVAILABLE 30 31", 31),
        ("500 0 500 501", 1),
        ("40 41 40 41", 2),
        ("5 90000 90001", 1),
        ("5 5.000000 nan -1 six 7 0:DAY 1", 3),
    ],
)
def test_pieces_come_from_a_counter_that_resets_jumps_and_goes_missing(readings, pieces):
    lines = [f"{minute}|part_count|{value}" for minute, value in enumerate(readings.split())]
    assert played(shdr(*lines)).total.pieces == pieces
