import json
import zlib

import pytest

from store.serialization import pack, unpack


@pytest.mark.parametrize(
    "tag",
    [
        "os:system",
        "twin.tracking.machine_state:copy",
        "twin.tracking.machine_state:Counter",
        "twin.tracking.events:parse_event",
        "eval",
    ],
)
def test_unpacking_calls_nothing_that_the_data_names(tag):
    with pytest.raises(ValueError, match="cannot be unpacked"):
        unpack(zlib.compress(json.dumps({tag: ["1"]}).encode()))
    assert unpack(pack({tag: ["1"]})) == {tag: ["1"]}
