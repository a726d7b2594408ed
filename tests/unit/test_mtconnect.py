"""Signals become the right events, whatever a control does to them."""

import json
import math
from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from adapters.files.kinds import kind_of
from adapters.sources.mtconnect.json_documents import in_json
from adapters.sources.mtconnect.recording import Recording
from adapters.sources.mtconnect.shdr import Shdr
from adapters.sources.mtconnect.xml_documents import in_xml
from adapters.sources.observation_reader import ObservationReader, ReadPosition
from tests.support import START, rings, shared_data
from twin.signals.magazine import Life
from twin.tracking.intake import Entry
from twin.tracking.machine_state import MachineState
from twin.validation import InputError

TOOL_1 = 'sources.lathe.tools={1="finish"}'
CUTTING = "0|execution|ACTIVE|part_count|0|tool|1|Srpm|1300"


def stamp(minute):
    return (START + timedelta(minutes=float(minute))).isoformat().replace("+00:00", "Z")


def shdr(*lines):
    """Each line begins with its minute."""
    stamped = (line.partition("|") for line in lines)
    return "".join(f"{stamp(first) if bar and first else first}{bar}{rest}\n" for first, bar, rest in stamped)


def played(content, *settings, devices=None):
    path, cell = content if isinstance(content, Path) else Path("recording"), rings(*settings)
    if path is not content:
        path.write_text(content)
    recording, state = Recording(cell, "lathe", path, kind_of(path), devices), MachineState(cell, "lathe")
    entries = list(recording.entries())
    assert all(isinstance(one, Entry) for one in entries)
    for event in sorted({one.event.id: one.event for one in entries}.values(), key=lambda event: event.order):
        state.apply(event)
    state.notes = recording.findings.notes
    return state


def edges(state):
    return [(edge.reason, round(sum(t for _, t in edge.stretches), 3)) for edge in state.trackers["finish"].edges]


def cut(state):
    return {at.speed_m_min: round(minutes, 3) for at, minutes in state.trackers["finish"].stretches.items()}


def speed(rpm):
    return round(math.pi * 49 * rpm / 1000, 1)


def tool(status, life=None, name="T1.1", number=1, counter='type="MINUTES" countDirection="UP" limit="60"'):
    life = "" if life is None else f"<ToolLife {counter}>{life}</ToolLife>"
    cycle = (
        f"<CutterStatus><Status>{status}</Status></CutterStatus>{life}<ProgramToolNumber>{number}</ProgramToolNumber>"
    )
    body = f'<CuttingTool toolId="x"><CuttingToolLifeCycle>{cycle}</CuttingToolLifeCycle></CuttingTool>'
    return f"@ASSET@|{name}|CuttingTool|{body}"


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


def test_quiet_is_running_and_unavailable_is_unknown():
    lines = "0|execution|ACTIVE", "300|execution|READY", "310|execution|FEED_HOLD", "315|avail|UNAVAILABLE"
    state = played(shdr(*lines, "400|avail|AVAILABLE|execution|ACTIVE", "410|block|G1"))
    assert {name: round(minutes) for name, minutes in state.total.minutes.items() if minutes} == {
        "running": 310,
        "stopped": 15,
        "unknown": 85,
    }
    assert round(state.observed.losses.waiting_min) == 10


def test_a_piece_counted_after_the_program_ends_does_not_start_the_machine():
    state = played(shdr(CUTTING, "2|execution|READY", "2|part_count|1", "30|execution|ACTIVE|execution|STOPPED"))
    assert (round(state.total.minutes["running"], 3), state.activity) == (2, "stopped")


def test_a_tool_cuts_while_the_program_runs_and_spindle_and_feed_move():
    lines = "1|Fact|4", "2|Fact|0", "3|Fact|4|Srpm|0", "4|Srpm|1500|Sovr|120", "7|execution|FEED_HOLD"
    lines += "9|execution|ACTIVE", "10|tool|0", "11|tool|2.000000", "15|tool|T01", "16|part_count|1"
    state = played(shdr(CUTTING, *lines), TOOL_1)
    assert cut(state) == {speed(1300): 2, speed(1500): 5}
    assert (state.trackers["finish"].pieces, edges(state)) == (1, [])


def test_a_programmed_speed_takes_the_override_and_a_run_up_is_no_speed():
    lines = "0|execution|ACTIVE|part_count|0|S|300|Sovr|100", "0.01|S|1000", "2|Sovr|120", "5|part_count|1"
    assert cut(played(shdr(*lines), "sources.lathe.items.programmed_rpm=S")) == {speed(1000): 2, speed(1200): 3}


def test_a_piece_whose_cutting_went_out_at_a_stop_is_not_timed_twice():
    state = played(shdr(CUTTING, "2|execution|STOPPED", "3|part_count|1"), TOOL_1)
    assert (cut(state), state.trackers["finish"].pieces) == ({speed(1300): 2}, 1)


def test_a_piece_made_with_other_tools_does_not_wear_the_edge():
    state = played(shdr(CUTTING, "0|tool|7", "2|execution|STOPPED", "3|part_count|1"), TOOL_1)
    assert (state.total.pieces, sum(cut(state).values())) == (1, 0)
    assert "none of the tools" in state.notes[0]


def test_programs_give_parts():
    other = (
        '{operations=[{name="bore",machine="lathe",tool="wiper",diameter_mm=9,length_mm=9,speed_m_min=90,feed_mm=1}]}'
    )
    lines = "0|part_count|0|program|//CNC/o1234.nc", "1|part_count|1", "2|program|O77", "3|part_count|3"
    state = played(shdr(*lines), f"parts.hub={other}", 'sources.lathe.programs={"O12*"="hub"}')
    assert {part: tally.pieces for (_, part), tally in state.daily.items()} == {"hub": 1, "unknown": 2}
    assert played(shdr(*lines)).part == "ring"


DOWN = 'type="PART_COUNT" countDirection="DOWN" initial="50" limit="0"'


@pytest.mark.parametrize(
    ("news", "expected"),
    [
        ([(0, tool("NEW", 0)), (20, tool("USED", 18)), (21, tool("NEW", 0))], [("worn", 19)]),
        ([(0, tool("USED", 30)), (30, tool("EXPIRED", 60)), (31, tool("NEW", 0))], [("planned", 60)]),
        (
            [(0, tool("USED", 30)), (5, tool("BROKEN", 35)), (6, tool("BROKEN", 35)), (7, tool("NEW", 0))],
            [("broken", 35)],
        ),
        ([(0, tool("USED", 30)), (30, tool("USED", 60)), (30, tool("USED", 0))], [("planned", 60)]),
        ([(0, tool("USED", 30)), (1, tool("NEW", 30)), (2, tool("NEW", 0))], [("worn", 31)]),
        ([(0, tool("USED")), (5, tool("NEW")), (6, tool("USED")), (25, tool("NEW"))], [("planned", 5), ("worn", 20)]),
        ([(0, tool("EXPIRED", 60)), (0, tool("NEW", 0, "T1.2")), (9, tool("BROKEN", 9, "T2", 2))], []),
        ([(0, tool("NEW", 0)), (9, "@REMOVE_ASSET@|T1.1"), (9, tool("NEW", 0, "T1.2"))], [("worn", 9)]),
        ([(0, tool("NEW", 0)), (9, tool("NEW", 0, "T1.2"))], [("planned", 9)]),
        (
            [(0, tool("NEW", 0)), (9, "@UPDATE_ASSET@|T1.1|ToolLife@type=MINUTES|8|CutterStatus|USED,BROKEN")],
            [("broken", 8)],
        ),
        (
            [(0, tool("USED", 20, counter=DOWN)), (9, "part_count|3"), (9, tool("NEW", 50, counter=DOWN))],
            [("worn", 90)],
        ),
    ],
)
def test_edge_changes_come_from_cutting_tools(news, expected):
    assert edges(played(shdr(CUTTING, *(f"{minute}|{text}" for minute, text in news)), TOOL_1)) == expected


def test_a_life_counter_that_is_set_back_is_an_edge_change():
    counter = 'sources.lathe.life_counters.life1={operation="finish", unit="seconds", limit=1800}'
    lines = "10|life1|600", "20|life1|1200", "20|life1|UNAVAILABLE", "20|life1|0", "50|life1|1800", "50|life1|0"
    assert edges(played(shdr(CUTTING, *lines), TOOL_1, counter)) == [("worn", 20), ("planned", 30)]


def test_fragments_conditions_and_multiline_assets_cost_nothing():
    head, body = tool("BROKEN", 4).rsplit("|", 1)
    lines = ["* shdrVersion: 2", "ion|READY", "2017"]
    text = "\n".join(lines) + "\n" + shdr(CUTTING, f"0|{tool('NEW', 0)}", "1|part_count|", "1")
    text += shdr('2|note|"a\\|b"|part_count|2', "3|system|FAULT|7|||hot|part_count|3", "|part_count|4")
    text += shdr(f"3|{head}|--multiline--X", "<CuttingTool>", f"4|{head}|--multiline--AB")
    state = played(text + body.replace("><", ">\n<") + "\n--multiline--AB\n2026-03-02T06:0", TOOL_1)
    assert (state.total.pieces, edges(state)) == (4, [("broken", 4)])
    assert "skipped: 4, first at lines 2, 3, 11" in state.notes[0]


@pytest.mark.parametrize("back_min", [0.5, 60, 10_000])
def test_a_clock_that_steps_back_loses_no_piece_and_invents_no_cutting(back_min):
    later = (f"{10 - back_min + i}|part_count|{i + 2}" for i in range(6))
    state = played(shdr(CUTTING, "10|part_count|1", *later), TOOL_1)
    assert (state.total.pieces, sum(cut(state).values())) == (7, pytest.approx(15, abs=0.5))


def test_one_wild_stamp_moves_nothing():
    lines = "5|block|1", "-9000000|block|2", "6|block|3", "9000000|block|4", "7|block|5", "8|block|6"
    state = played(shdr(CUTTING, *lines, "10|execution|READY|part_count|1"), TOOL_1)
    assert (state.total.pieces, sum(cut(state).values()), state.activity) == (1, pytest.approx(10), "stopped")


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
    steady, place, events = ObservationReader(cell, "lathe", ReadPosition()), ReadPosition(), []
    for sequence, seen in enumerate(Shdr({}).observations(shdr(*lines).splitlines())):
        steady.take(seen := seen._replace(sequence=sequence))
        for _ in "delivered", "again":
            restarted = ObservationReader(cell, "lathe", place := stored.validate_json(stored.dump_json(place)))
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
    assert list(in_xml(text)) == list(in_xml([text]))
    assert [seen.value for seen in in_xml(text)] == [str(i) for i in range(20)] * 2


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
    [seen] = in_json({"CuttingTool": fields})
    assert seen.value[2:5] == (("5", "a"), ("USED",), {"minutes": Life(7, limit=9)})


def test_flat_messages_saved_with_their_topics_are_a_recording():
    flat = [
        {"dataItemId": "c", "type": "PART_COUNT", "timestamp": stamp(i), "sequence": i, "result": i} for i in (4, 9)
    ]
    assert played("".join(f"MTConnect/Devices/u/Observations/c {json.dumps(one)}\n" for one in flat)).total.pieces == 5


KEYS = "execution", "part_count", "tool", "Srpm", "Sovr", "Fact", "avail", "program", "life1"
VALUES = "ACTIVE", "READY", "UNAVAILABLE", "", "0", "1", "7", "1300", "-5", "1e14", "1e-300", "inf", "\0", "é" * 300


@given(st.lists(st.tuples(st.integers(-3000, 3000), st.sampled_from(KEYS), st.sampled_from(VALUES)), max_size=60))
def test_any_signals_give_valid_events(signals):
    counter = 'sources.lathe.life_counters.life1={operation="finish", unit="minutes"}'
    state = played(shdr(CUTTING, *("|".join(map(str, signal)) for signal in signals)), TOOL_1, counter)
    assert min(state.total.minutes.values()) >= 0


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
    follower, place = ObservationReader(rings(), "lathe", ReadPosition()), TypeAdapter(ReadPosition)
    count = {"dataItemId": value, "type": "PART_COUNT", "timestamp": stamp(0), "sequence": value, "value": value}
    found = in_json([value, count, {"assetId": value, "timestamp": stamp(1), "CuttingToolLifeCycle": cycle}])
    assert sum(follower.take(seen) for seen in found) >= 1
    assert place.validate_json(place.dump_json(follower.place)) == follower.place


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
