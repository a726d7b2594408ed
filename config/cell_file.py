"""Reads a cell file."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from config.examples import CELLS, locate
from config.overrides import operations_by_name, override, setting_texts
from config.sheets.text import read_text
from twin.model.cell import Cell
from twin.simulation.truth import Truth
from twin.validation import InputError, dotted, faults, suggest

LIMIT_MB = 1
KEYS = [*(key for key in Cell.model_fields if key != "origin"), "simulation"]


def load_cell(source: str | Path, settings: Sequence[str] = ()) -> Cell:
    """Read a cell file, check it, and return the cell that it describes.

    `source` is the path of a TOML file, or the name of a shipped example such as "demo". A file of that name comes
    before the example. Each of `settings` changes one key as `--set` does, and leaves the file as it is:

        cell = load_cell("starter", ["machines.lathe.setup_min=9"])

    The cell is frozen. It holds nothing of the file's [simulation] table, which is the simulator's hidden truth.
    Raises InputError, a ValueError, if the file cannot be read or it or a setting is wrong. The message names the
    place, the cause and the remedy.
    """
    settings = setting_texts(settings)
    return _validate_cell(str(source), settings, _read_document(str(source), settings))


def load_simulation(source: str, settings: Sequence[str] = (), playable: bool = True) -> tuple[Cell, Truth]:
    """Return a cell and the simulator's hidden truth. If `playable`, check that every operation has a life law."""
    document = _read_document(source, settings)
    cell = _validate_cell(source, settings, document)
    with _explain_errors(source, document, "simulation"):
        truth = Truth.model_validate(document.get("simulation", {}))
        truth.check_names(cell)
        for name in cell.operations if playable else ():
            truth.law(cell, name)
    return cell, truth


def _validate_cell(source: str, settings: Sequence[str], document: dict[str, Any]) -> Cell:
    with _explain_errors(source, document):
        for key in document:
            if key not in KEYS:
                raise InputError(f"{key}: unknown key; {suggest(key, KEYS)}")
        stated = {key: value for key, value in document.items() if key != "simulation"}
        return Cell.model_validate(stated).but(origin=(str(locate(source, CELLS).resolve()), tuple(settings)))


def read_toml(path: Path, source: str) -> dict[str, Any]:
    """Return the content of a TOML file. `source` is the file's name in error messages."""
    text = read_text(path, LIMIT_MB)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source}: lists or tables are nested too deeply; flatten them") from None
    except ValueError as error:
        raise InputError(f"{source}: {_syntax_fault(text, str(error))}") from None


def _read_document(source: str, settings: Sequence[str]) -> dict[str, Any]:
    """Return a cell file's content, with the settings applied and the runs of the logs that it names filled in."""
    path = locate(source, CELLS)
    document = read_toml(path, source)
    for setting in settings:
        override(document, setting)
    for place, surface in _logged_surfaces(document):
        from config.tool_logs.runs import read_runs  # its reader is slow to import

        try:
            if "runs" in surface:
                raise InputError("there are runs too; give one or the other")
            surface["runs"] = read_runs(surface.pop("log"), path.parent)
        except InputError as error:
            raise InputError(f"{source}: {place}.log: {error}") from None
    return document


def _logged_surfaces(document: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the dotted key and the table of each life or roughness surface that names a log."""
    operations = {f"operations.{name}": op for name, op in operations_by_name(document).items()}
    match document:
        case {"simulation": {"operations": dict(truths)}}:
            operations |= {f"simulation.operations.{name}": truth for name, truth in truths.items()}
    for place, op in operations.items():
        for key in ("life", "roughness") if isinstance(op, dict) else ():
            match op.get(key):
                case {"log": _, "law": "surface"} | {"log": _, "model": "surface"}:
                    yield f"{place}.{key}", op[key]


def _syntax_fault(text: str, message: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", message)
    if not place:
        return f"is not TOML: {message}; close any open quote or bracket"
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0].strip()
    remedy = "write key = value, once for each key, with text in quotes and numbers without units"
    if re.search(r"[\u2018\u2019\u201c-\u201e]", line):
        remedy = 'use straight quotes (")'
    elif re.search(r"[\xa0\u200b\u202f\ufeff]", line):
        remedy = "it holds an invisible or non-breaking space, so type it again"
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "write numbers with a decimal point and no commas"
    return f"line {place[1]}: {message[: place.start()]} in {line!r:.80}; {remedy}"


@contextmanager
def _explain_errors(source: str, document: dict[str, Any], *under: str) -> Iterator[None]:
    """Turn the errors of validation into one InputError, each line of which names the file and the key."""
    try:
        yield
        return
    except InputError as error:
        lines = [str(error)]
    except ValidationError as error:
        lines = [
            f"{key}: {line}" if (key := _setting_key(document, [*under, *path])) else line
            for path, words in faults(error)
            for line in words.splitlines()
        ]
    raise InputError("\n".join(f"{source}: {line}" for line in lines[:20]))


def _setting_key(document: dict[str, Any], path: list[str | int]) -> str:
    """Return a path as the key that `--set` takes, in which an operation goes by its name."""
    match path:
        case ["parts", part, "operations", int(index), *rest]:
            op = document["parts"][part]["operations"][index]
            if isinstance(op, dict) and "name" in op:
                path = ["operations", str(op["name"]), *rest]
    return dotted(path[:-1] if path[-1:] == ["mean"] else path)
