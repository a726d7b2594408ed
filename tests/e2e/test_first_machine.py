"""The guide works from top to bottom, and the page on sources names all there is."""

import json
import os
import subprocess
from pathlib import Path
from typing import get_args

from config.cell_file import load_cell
from config.tool_logs.headers import NAMES
from tests.support import TWIN, USUAL_PORTS, eventually, program, twin
from tests.test_docs import PAGES, blocks
from twin.model.sources import LifeCounter, Signal, Source

GUIDE = "first-machine.md"


def run(command):
    environment = os.environ | {"PATH": f"{Path(TWIN).parent}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"}
    return subprocess.check_output(command, shell=True, text=True, env=environment, timeout=120)


@USUAL_PORTS
def test_from_a_spreadsheet_to_approved_advice_and_a_reporting_machine(launch):
    program("curl"), program("mosquitto_pub")
    Path("lives.csv").write_text(*blocks(GUIDE, "csv"))
    for line in "".join(blocks(GUIDE, "console")).splitlines():
        if line.startswith("$ "):
            run(line[2:])
    serve, approve, count = blocks(GUIDE, "sh")

    service = launch(*serve.split()[1:], "--port", 0, command=TWIN).healthy()
    eventually(lambda: service.get("/recommendations", cell="starter"))
    advice = json.loads(run(approve.replace("http://127.0.0.1:8000", service.url)))
    assert (advice["status"], advice["edges"]) == ("approved", 6)
    assert 180 <= advice["speed_m_min"] <= 264
    service.interrupt()

    with Path("shop.toml").open("a") as cell:
        cell.write("\n" + "".join(blocks(GUIDE, "toml")))
    service = launch(*serve.split()[1:], "--port", 0, command=TWIN).healthy()
    run(count.replace("1883", str(service.broker_port)))
    eventually(lambda: service.get(cell="starter")["machines"]["lathe"]["pieces"] == 2)
    assert service.get("/recommendations", cell="starter")[0]["status"] == "approved"


def test_the_example_sources_are_valid_and_every_key_is_documented():
    twin("init", "shop.toml")
    for source in blocks("sources.md", "toml"):
        Path("cell.toml").write_text(f"{Path('shop.toml').read_text()}\n{source}")
        assert load_cell("cell.toml").sources["lathe"] != Source()
    keys = *Source.model_fields, *LifeCounter.model_fields, *get_args(Signal)
    assert [key for key in keys if key not in PAGES["sources.md"]] == []
    assert [name for name in NAMES if f"`{name}`" not in PAGES["tool-logs.md"]] == []
