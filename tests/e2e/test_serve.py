"""`twin serve` as machines and scripts see it."""

import base64
import json
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support import RINGS, TRUE_BEST, TRUE_X, event, eventually, twin, worn_edge

DECIDE = "/api/v1/cells/rings/recommendations/finish"


@pytest.fixture(params=["defaults", "mosquitto and postgres"])
def served(request, launch, connect):
    options = []
    if request.param != "defaults":
        options = "--broker", request.getfixturevalue("mosquitto").url, "--db", request.getfixturevalue("postgres")
    service = launch("serve", RINGS, *options)
    machine = connect(service.broker_port)
    machine.hears("status", online=True)
    return service, machine


@pytest.fixture
def serve(launch, mosquitto):
    return lambda *options, **more: launch(
        "serve", RINGS, "--broker", mosquitto.url, "--port", 0, *options, **more
    ).healthy()


def test_a_bare_script_gets_sensible_advice(served, connect):
    service, machine = served
    speed = 280
    for number in range(1, 13):
        machine.send(worn_edge(number, speed))
        advice = machine.advice(edges=number)
        assert 150 <= advice["speed_m_min"] <= 300
        assert (advice["x"] is None) == (number == 1)
        speed = advice["speed_m_min"]
    assert (advice["x"], advice["best_speed_m_min"]) == pytest.approx((TRUE_X, TRUE_BEST), rel=0.005)
    assert speed == pytest.approx(TRUE_BEST, rel=0.02)
    assert advice["mei"]["min_cost"] < advice["mei"]["min_cost_limit"] < advice["mei"]["max_production"]
    assert advice["status"] == "proposed"
    assert datetime.fromisoformat(advice["expires"]) > datetime.now(UTC)

    assert service.get("/recommendations") == [advice]
    latecomer = connect(service.broker_port)
    assert latecomer.advice() == advice
    assert latecomer.hears("lathe/state", events=12)["operations"]["finish"]["edges"] == 12


def test_bad_repeated_and_unknown_messages_never_stop_the_service(served):
    service, machine = served
    made = event(1, "parts_made", part="ring", count=5)
    for payload in (b"{", b"\xff\x00", b"[" * 50_000, made | {"id": "\0"}, [made, made | {"id": 2, "count": -1}], made):
        machine.send(payload)
    machine.send(made, machine="saw")
    machine.send([event(number, "parts_made", part="hub") for number in range(2, 1002)])

    overview = service.stored(1002, rejected=5)
    assert (overview["flagged"], list(overview["machines"])) == (1001, ["lathe"])
    assert machine.hears("lathe/state", pieces=1005)["part"] == "hub"
    assert "count: should be greater" in service.get("/rejects")[0]["reason"]
    assert service.request("/healthz")[0] == 200

    machine.send(made | {"count": 6})
    assert service.stored(1002, rejected=6)["conflicts"] == 1


def test_a_late_event_that_changes_a_life_refreshes_the_advice(served):
    _, machine = served
    cuts = [{"operation": "finish", "cutting_min": 5, "speed_m_min": 260}]
    change = event(4, "tool_changed", operation="finish", reason="worn")
    machine.send([worn_edge(1, 200), event(2, "parts_made", part="ring", cuts=cuts), change])
    before = machine.advice(edges=2)
    machine.send(event(3, "parts_made", part="ring", cuts=cuts))
    after = eventually(lambda: (advice := machine.advice())["id"] != before["id"] and advice)
    assert after["edges"] == 2
    assert after["x"] < before["x"]


def test_a_decision_holds_only_for_the_advice_that_was_shown(served):
    service, machine = served
    assert service.request(f"{DECIDE}/approve", "POST")[0] == 404
    machine.send(worn_edge(1, 280))
    old = machine.advice(edges=1)
    machine.send(worn_edge(2, 240))
    new = machine.advice(edges=2)
    assert service.request(f"{DECIDE}/approve?id={old['id']}", "POST")[0] == 409
    assert service.request(f"{DECIDE}/approve?id={new['id']}", "POST") == (200, new | {"status": "approved"})
    machine.advice(id=new["id"], status="approved")
    service.request(f"{DECIDE}/reject", "POST")
    machine.advice(id=new["id"], status="rejected")


def test_advice_expires_on_the_events_clock(serve, mosquitto, connect):
    service, machine = serve("--set", "mode=auto"), connect(mosquitto.port)
    machine.send(worn_edge(1, 280) | {"time": "2100-01-01T00:00:00Z"})
    assert machine.advice(status="approved")["expires"] == "2100-01-02T00:00:00.000Z"
    machine.send(event(2, "machine_resumed") | {"time": "2100-01-02T00:00:01Z"})
    machine.advice(status="expired")
    assert service.request(f"{DECIDE}/approve", "POST")[0] == 409


def test_a_clock_that_is_years_ahead_once_changes_no_time(serve, mosquitto, connect):
    service, machine = serve("--set", "mode=auto"), connect(mosquitto.port)
    machine.send([worn_edge(1, 280), worn_edge(2, 240)])
    advice = machine.advice(edges=2)
    machine.send(event(3, "machine_stopped") | {"time": "2099-03-02T06:03:00Z"})
    assert service.stored(3)["flagged"] == 1
    assert service.request(f"{DECIDE}/approve", "POST") == (200, advice)
    machine.send(worn_edge(4, 200))
    assert datetime.fromisoformat(machine.advice(edges=3)["expires"]) < datetime.now(UTC) + timedelta(days=2)
    assert machine.hears("lathe/state", events=4, state="running")["time"] == "2026-03-02T06:04:00.000Z"


def test_advice_issued_by_a_wrong_clock_does_not_stand_for_years(serve, mosquitto, connect):
    serve()
    machine = connect(mosquitto.port)
    machine.send(worn_edge(1, 280) | {"time": "2100-01-01T00:00:00Z"})
    machine.advice(expires="2100-01-02T00:00:00.000Z")
    machine.send(event(2, "machine_resumed"))
    eventually(lambda: machine.latest[f"{machine.root}/lathe/recommendations/finish"] == b"")


def test_a_decision_outlasts_a_kill_and_a_move_to_the_other_database(serve, mosquitto, postgres, connect):
    service, machine = serve(), connect(mosquitto.port)
    machine.send([worn_edge(1, 280), worn_edge(2, 240)])
    machine.advice(edges=2)
    _, approved = service.request(f"{DECIDE}/approve", "POST")
    service.kill()
    machine.hears("status", online=False)

    Path("moved.jsonl").write_text(twin("export").stdout)
    twin("import", RINGS, "moved.jsonl", "--db", postgres)
    service = serve("--db", postgres)
    assert service.get("/recommendations") == [approved]
    machine.hears("status", online=True)
    assert service.interrupt() == 0
    machine.hears("status", online=False)


def test_ctrl_c_stores_what_the_embedded_broker_still_holds(launch, connect):
    service = launch("serve", RINGS, "--port", 0, fresh=True).healthy()
    machine = connect(service.broker_port)
    machine.client.unsubscribe(f"{machine.root}/#")
    for first in range(0, 20_000, 100):
        machine.send([event(first + number, "parts_made", part="ring") for number in range(100)])
    assert service.interrupt() == 0
    assert len(twin("export").stdout.splitlines()) == 20_000


def test_advice_left_by_another_store_is_withdrawn(serve, mosquitto, connect):
    service, machine = serve("--set", "mode=auto"), connect(mosquitto.port)
    machine.send(worn_edge(1, 220))
    machine.advice(status="approved")
    service.kill()
    serve("--db", "sqlite:///new.db")
    eventually(lambda: machine.latest[f"{machine.root}/lathe/recommendations/finish"] == b"")


def test_narrower_limits_replace_the_standing_advice(serve, mosquitto, connect):
    service, machine = serve(), connect(mosquitto.port)
    machine.send(worn_edge(1, 220))
    assert machine.advice(edges=1)["speed_m_min"] < 200
    service.kill()
    serve("--set", "operations.finish.speed_range_m_min=[205, 300]")
    machine.advice(speed_m_min=205)


def test_an_import_reaches_the_running_twin(serve, mosquitto, db, connect):
    serve("--db", db)
    Path("old.jsonl").write_text(json.dumps([worn_edge(1, 280), worn_edge(2, 240)]))
    twin("import", RINGS, "old.jsonl", "--machine", "lathe", "--db", db)
    assert connect(mosquitto.port).advice(edges=2)["x"] == pytest.approx(TRUE_X, rel=0.1)


def test_one_service_keeps_cells_apart_under_their_prefix(serve, mosquitto, connect):
    service = serve("demo", "--set", "topic_prefix=plant/a")
    connect(mosquitto.port, "plant/a/rings").send(worn_edge(1, 220))
    service.stored(1)
    assert service.get(cell="demo")["events"] == 0
    assert service.request("/api/v1/cells/ring") == (404, {"detail": "no cell 'ring'; did you mean 'rings'?"})


def test_other_sites_are_kept_out(serve):
    service = serve()
    assert service.request(f"{DECIDE}/approve", "POST", Origin="http://elsewhere.example")[0] == 403
    assert service.request("/api/v1/cells/rings", Host="elsewhere.example")[0] == 403
    assert service.request(f"{DECIDE}/approve", "POST", Origin=service.url)[0] == 404


def test_with_a_token_everything_but_health_needs_it(serve):
    service = serve(env={"TWIN_TOKEN": "s3cret"})
    for path in ("/", "/openapi.json", "/api/v1/cells/rings"):
        assert service.request(path)[0] == service.request(path, Authorization="Bearer wrong")[0] == 401
    assert service.get(Authorization="Bearer s3cret")["events"] == 0
    assert service.get(Authorization="Basic " + base64.b64encode(b"me:s3cret").decode())["events"] == 0


def test_a_port_that_was_asked_for_and_is_taken_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "choose another port" in twin("serve", RINGS, "--port", taken.getsockname()[1], status=2).stderr
