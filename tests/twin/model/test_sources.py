import pytest

from tests.support import rings
from twin.validation import InputError


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('tools={1="finnish"}', "sources.lathe.tools.1: 'finnish' is not on lathe; did you mean 'finish'"),
        ('programs={O1="rng"}', "did you mean 'ring'"),
        ('items={partcount="c"}', "did you mean 'part_count'"),
        ("topic=a/#/b", "# only the last"),
        ("protocol=json", "needs a topic and items"),
    ],
)
def test_a_wrong_source_is_explained(setting, message):
    with pytest.raises(InputError, match=message):
        rings(f"sources.lathe.{setting}")
