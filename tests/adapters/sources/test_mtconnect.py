"""MTConnect recordings and messages are read in each of their forms."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from adapters.sources.mtconnect.json_documents import json_observations
from adapters.sources.mtconnect.shdr import Shdr
from adapters.sources.mtconnect.xml_documents import xml_observations
from adapters.sources.observation_reader import ObservationReader, ReadPosition
from tests.recordings import CUTTING, TOOL_1, cut, edges, played, shdr, speed, stamp, tool
from tests.support import rings, shared_data
from twin.signals.magazine import Life
from twin.validation import InputError


@pytest.mark.parametrize("devices", [None, "nist_hurco04_Devices.xml"])
def test_hurco03(devices):
    state = played(shared_data("nist_hurco03.txt"), devices=devices and shared_data(devices))
    assert (state.total.pieces, state.total.minutes["running"]) == (8, pytest.approx(201.7, abs=0.05))
    assert state.total.minutes["unknown"] == pytest.approx(312.4, abs=0.05)  # UNAVAILABLE from 05:00 to 10:12:23
    assert (edges(state), state.notes, state.flagged) == ([], [], 0)


def test_hurco04():
    state = played(shared_data("nist_hurco04_streams.xml"))
    assert (state.total.pieces, state.total.minutes["running"]) == (48, pytest.approx(37.4, abs=0.05))


def test_one_device_of_an_agents_json_is_chosen():
    path = shared_data("mtconnect_streams_full.json")
    with pytest.raises(InputError, match=r"'M12346', 'OKUMA-Lathe', 'VMC-3Axis'; say which with --set sources"):
        played(path)
    assert played(path, "sources.lathe.device=M12346").activity == "unknown"
    assert "No execution or part count has a value" in played(shared_data("mqtt_streams_document.json")).notes[0]


def test_fragments_conditions_and_multiline_assets_cost_nothing():
    head, body = tool("BROKEN", 4).rsplit("|", 1)
    lines = ["* shdrVersion: 2", "ion|READY", "2017"]
    text = "\n".join(lines) + "\n" + shdr(CUTTING, f"0|{tool('NEW', 0)}", "1|part_count|", "1")
    text += shdr('2|note|"a\\|b"|part_count|2', "3|system|FAULT|7|||hot|part_count|3", "|part_count|4")
    text += shdr(f"3|{head}|--multiline--X", "<CuttingTool>", f"4|{head}|--multiline--AB")
    state = played(text + body.replace("><", ">\n<") + "\n--multiline--AB\n2026-03-02T06:0", TOOL_1)
    assert (state.total.pieces, edges(state)) == (4, [("broken", 4)])
    assert "skipped: 4, first at lines 2, 3, 11" in state.notes[0]


def test_the_devices_file_gives_types_widths_and_units():
    items = """<DataItem id="a" name="target" type="PART_COUNT" subType="TARGET" category="EVENT"/>
        <DataItem id="b" name="made" type="PART_COUNT" category="EVENT"/>
        <DataItem id="c" type="EXECUTION" category="EVENT"><Source>state</Source></DataItem>
        <DataItem id="d" type="MESSAGE" category="EVENT"/>
        <DataItem id="e" type="ROTARY_VELOCITY" category="SAMPLE" nativeUnits="REVOLUTION/SECOND"/>"""
    Path("devices.xml").write_text(f'<MTConnectDevices><Device name="L">{items}</Device></MTConnectDevices>')
    text = shdr("0|L:state|ACTIVE|made|4|target|5|e|20", "3|d|7|hello|made|5|target|50")
    state = played(text, devices=Path("devices.xml"))
    assert (state.total.pieces, cut(state)) == (1, {speed(1200): 3})
    with pytest.raises(InputError, match="give its Devices file with --devices"):
        played(text)


def test_an_adapter_may_serve_several_devices():
    text = shdr("0|part_count|1|mill:part_count|10", "1|part_count|2|mill:part_count|15")
    assert (played(text).total.pieces, played(text, "sources.lathe.device=Mill").total.pieces) == (1, 5)


def test_a_restart_at_any_moment_changes_no_event():
    lines = CUTTING, f"0|{tool('USED', 5)}", "1|Srpm|1500|Fact|3", "2|part_count|1", "90|execution|STOPPED"
    lines += "80|execution|ACTIVE", "82|part_count|0", f"91|{tool('NEW', 0)}", "95|part_count|2|avail|UNAVAILABLE"
    cell, stored = rings(TOOL_1), TypeAdapter(ReadPosition)
    steady, position, events = ObservationReader(cell, "lathe", ReadPosition()), ReadPosition(), []
    for sequence, seen in enumerate(Shdr({}).observations(shdr(*lines).splitlines())):
        steady.take(seen := seen._replace(sequence=sequence))
        for _ in "delivered", "again":
            restarted = ObservationReader(cell, "lathe", position := stored.validate_json(stored.dump_json(position)))
            restarted.take(seen)
            events += restarted.translator.events()
    assert events == steady.translator.events()
    assert {event["type"] for event in events} == {"machine_resumed", "machine_stopped", "parts_made", "tool_changed"}


def streams(observations, instance=1):
    events = "".join(
        f'<{kind} dataItemId="{kind}" timestamp="{stamp(minute)}" sequence="{sequence}">{value}</{kind}>\n'
        for kind, sequence, minute, value in sorted(observations)
    )
    device = (
        f'<DeviceStream name="L" uuid="u"><ComponentStream><Events>{events}</Events></ComponentStream></DeviceStream>'
    )
    return f'<MTConnectStreams><Header instanceId="{instance}"/><Streams>{device}</Streams></MTConnectStreams>\n'


def test_documents_may_overlap_and_the_agent_may_restart():
    first = [("Execution", 1, 0, "ACTIVE"), ("PartCount", 2, 0, 5), ("PartCount", 3, 4, 6), ("PartCount", 4, 8, 7)]
    again = streams([("PartCount", 1, 30, 9), ("Execution", 2, 30, "ACTIVE"), ("Execution", 3, 35, "READY")], 2)
    state = played(f'<?xml version="1.0"?>{streams(first[:3])}--boundary\n{streams(first)}{again[:-30]}')
    assert (state.total.pieces, round(state.total.minutes["running"]), round(state.total.minutes["unknown"])) == (
        4,
        13,
        22,
    )
    assert "cut short" in state.notes[0]


def test_xml_reads_the_same_however_it_is_cut_up():
    text = streams([("PartCount", i, i, i) for i in range(20)]) * 2
    assert list(xml_observations(text)) == list(xml_observations([text]))
    assert [seen.value for seen in xml_observations(text)] == [str(i) for i in range(20)] * 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY e "x">]>\n<MTConnectStreams>&e;</MTConnectStreams>', "line 2: is not XML"),
        ("<MTConnectStreams>" + "<a>" * 40, "is nested over 32 deep"),
        pytest.param("<MTConnectStreams><a b='" + "x" * 5 * 2**20, "an element is over 4 MB", id="element"),
        pytest.param(shdr("0|block|1", "1|block|" + "x" * 2**20), "line 2: is over 1 MB long", id="line"),
    ],
)
def test_a_recording_past_the_limits_is_refused(content, message):
    with pytest.raises(InputError, match=f"^recording: .*{message}"):
        played(content)


@pytest.mark.parametrize(
    "cycle",
    [
        {"CutterStatus": [{"Status": {"value": "USED"}}], "ToolLife": [{"type": "MINUTES", "value": 7, "limit": 9}]},
        {"CutterStatus": {"Status": [{"value": "USED"}]}, "ToolLife": {"type": "MINUTES", "value": 7, "limit": 9}},
        {
            "cutterStatus": ["USED"],
            "CuttingItems": {"list": [{"ItemLife": [{"type": "MINUTES", "value": 7, "limit": 9}]}]},
        },
    ],
)
def test_each_agents_json_of_a_tool_is_read(cycle):
    fields = {"assetId": "a", "timestamp": stamp(0), "CuttingToolLifeCycle": cycle | {"ProgramToolNumber": 5}}
    [seen] = json_observations({"CuttingTool": fields})
    assert seen.value[2:5] == (("5", "a"), ("USED",), {"minutes": Life(7, limit=9)})


def test_flat_messages_saved_with_their_topics_are_a_recording():
    flat = [
        {"dataItemId": "c", "type": "PART_COUNT", "timestamp": stamp(i), "sequence": i, "result": i} for i in (4, 9)
    ]
    assert played("".join(f"MTConnect/Devices/u/Observations/c {json.dumps(one)}\n" for one in flat)).total.pieces == 5


WORDS = [
    "dataItemId",
    "type",
    "timestamp",
    "sequence",
    "value",
    "assetId",
    "CuttingToolLifeCycle",
    "ToolLife",
    "CutterStatus",
    "Header",
]
JSON = st.recursive(
    st.sampled_from([None, True, -1, 1e308, float("nan"), "PART_COUNT", "MINUTES", "\ud800", stamp(0)]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=6),
)


@given(JSON, JSON)
def test_any_json_in_a_message_is_read_or_passed_over(value, cycle):
    reader, position = ObservationReader(rings(), "lathe", ReadPosition()), TypeAdapter(ReadPosition)
    count = {"dataItemId": value, "type": "PART_COUNT", "timestamp": stamp(0), "sequence": value, "value": value}
    found = json_observations([value, count, {"assetId": value, "timestamp": stamp(1), "CuttingToolLifeCycle": cycle}])
    assert sum(reader.take(seen) for seen in found) >= 1
    assert position.validate_json(position.dump_json(reader.place)) == reader.place
