"""Reads the runs of a response surface from the tool log that a cell file names."""

from pathlib import Path
from typing import Any

from config.examples import LOGS
from config.tool_logs.reader import read_tool_log
from twin.validation import InputError


def read_runs(name: Any, folder: Path) -> list[dict[str, float]]:
    """Return the conditions and measurements in each row of a log. A row gives a life only if its edge wore out."""
    path = folder / str(name)
    if not path.is_file() and not (path := LOGS.get(str(name), path)).is_file():
        raise InputError(f"there is no file {path}; give the log's path from the cell file's folder")
    log = read_tool_log(path, {}, None)
    if len(log.groups) > 1:
        raise InputError(f"{path} holds several operations; give each a log of its own")
    for line, why in log.skipped:
        raise InputError(f"{path}: line {line}: {why}; mend or remove that row")
    runs = []
    for edge in next(iter(log.groups.values())):
        run = {key: figure for key, figure in edge.at._asdict().items() if key == "speed_m_min" or key in log.columns}
        life_min = edge.pieces * edge.min_per_piece if edge.reason == "worn" and edge.min_per_piece else None
        measured = {"life_min": life_min, "ra_um": edge.ra_um, "rt_um": edge.rt_um}
        runs.append(run | {key: figure for key, figure in measured.items() if figure})
    return runs
