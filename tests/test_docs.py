"""The docs' examples run, and the docs name all there is."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from adapters.cli.app import app
from config.cell_file import load_cell
from tests.support import ROOT, TWIN
from twin.advice.recommendation import Recommendation
from twin.tracking import events
from twin.validation import Table

PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")])
def test_console_examples_print_what_is_shown(page):
    Path("lives.csv").write_text("".join(blocks(page, "csv")))
    environment = os.environ | {"PATH": f"{Path(TWIN).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in "".join(blocks(page, "console")).splitlines():
        if line.startswith("$ "):
            output = subprocess.check_output(line[2:], shell=True, text=True, env=environment)
        else:
            assert line in output


def test_the_example_cell_is_valid():
    Path("cell.toml").write_text(*blocks("cell-file.md", "toml"))
    assert load_cell("cell.toml").operations["turn"].speed_limits == (150, 320)


def test_the_example_machine_gets_advice(launch):
    service = launch("serve", "starter", "--port", 0).healthy()
    [script] = blocks("events.md", "python")
    script = script.replace("1883", str(service.broker_port))
    status, speed, _ = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60).split(maxsplit=2)
    assert status == "proposed"
    assert 180 <= float(speed) <= 264


def descendants(kind):
    return [one for child in kind.__subclasses__() for one in (child, *descendants(child))]


def test_every_key_field_and_option_is_documented():
    tables = [
        one for one in descendants(Table) if one.__module__ not in ("twin.learning.learned_law", "twin.model.sources")
    ]
    commands = typer.main.get_command(app).commands.values()
    names = {
        "".join(PAGES.get(page, "") for page in ("cell-file.md", "what-if.md", "reports.md")): [
            key for table in tables for key in table.model_fields if key != "origin"
        ],
        PAGES["events.md"]: [
            *events.TYPES,
            *(key for kind in (*events.TYPES.values(), Recommendation) for key in kind.model_fields),
        ],
        "".join(PAGES.values()): [flag for one in commands for p in one.params for flag in p.opts if "--" in flag],
    }
    assert [name for text, wanted in names.items() for name in wanted if name not in text] == []


def test_every_link_leads_somewhere():
    def anchors(text):
        return {
            re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.*)", text, re.M)
        }

    dead = []
    for page, text in PAGES.items():
        here = ROOT / page if page == "README.md" else ROOT / "docs" / page
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = here.parent / path if path else here
            if not target.exists() or (anchor and anchor not in anchors(target.read_text(encoding="utf-8"))):
                dead.append((page, path, anchor))
    assert dead == []
