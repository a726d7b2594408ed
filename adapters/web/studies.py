"""What-if studies, each run by `twin whatif` in a process of its own at the lowest priority."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import uuid
from collections import deque
from contextlib import suppress
from typing import IO, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from adapters.runtime.service import Service
from adapters.web.background_cache import Busy
from config.overrides import parsed
from twin.validation import InputError, Label

MOST_SETTINGS, MOST_HOURS, MOST_REPLICATIONS = 50, 10_000, 100
LONGEST_S = 600
KEPT = 20


class StudyRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    set: Annotated[list[Label], Field(min_length=1, max_length=MOST_SETTINGS, description="PATH=VALUE, as for --set")]
    investment: Annotated[float | None, Field(ge=0, le=1e9)] = None
    hours: Annotated[float, Field(ge=1, le=MOST_HOURS)] = 1000
    replications: Annotated[int, Field(ge=2, le=MOST_REPLICATIONS)] = 10
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class Study(BaseModel):
    id: str
    cell: str
    question: StudyRequest
    status: Literal["running", "done", "failed", "cancelled"] = "running"
    done: int = 0  # simulation runs finished, out of `total`
    total: int = 0
    answer: dict[str, Any] | None = None
    error: str | None = None


class Studies:
    """Runs one study at a time for all cells, and keeps the latest ones until the service ends."""

    def __init__(self) -> None:
        self._latest: deque[Study] = deque(maxlen=KEPT)
        self._process: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()
        self.version = 0

    def for_cell(self, cell: str) -> list[Study]:
        """Return the cell's studies, newest first."""
        return [study for study in self._latest.copy() if study.cell == cell]

    def start(self, service: Service, question: StudyRequest) -> Study:
        if not service.cell.origin:
            raise InputError("this cell came from no file, so it cannot be studied")
        for keys, value in map(parsed, question.set):
            if keys[-1] == "log" or "{" in value:  # a log or a table could name any file on this computer
                raise InputError("set: takes plain values, and no table or log; use `twin whatif` for those")
        source, base = service.cell.origin
        command = [sys.executable, "-P", "-m", "adapters.cli.whatif", source, "--json", "--workers=1"]
        command += [*(f"--base={setting}" for setting in base), *(f"--set={setting}" for setting in question.set)]
        options = question.model_dump(exclude={"set"}, exclude_none=True)
        command += [f"--{key}={value}" for key, value in options.items()]
        environment = os.environ | {"TWIN_DB": service.engine.url.render_as_string(hide_password=False)}
        environment |= {"OMP_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"}
        with self._lock:
            if self._process and self._process.poll() is None:
                raise Busy("a study is running already; wait for it, or cancel it")
            study = Study(id=uuid.uuid4().hex[:12], cell=service.cell.name, question=question)
            answer = tempfile.TemporaryFile()  # noqa: SIM115 (the thread that follows the study closes it)
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=answer,
                stderr=subprocess.PIPE,
                env=environment,
                encoding="utf-8",
                errors="replace",
                creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0),
            )
            with suppress(AttributeError, OSError):  # Windows has the flag above instead
                os.setpriority(os.PRIO_PROCESS, self._process.pid, 19)
            self._latest.appendleft(study)
            self.version += 1
            threading.Thread(target=self._follow, args=(study, self._process, answer), daemon=True).start()
        return study

    def cancel(self, study: Study | None = None, why: str | None = None) -> None:
        """Stop the given study, or whichever is running. With `why`, it counts as failed and not as cancelled."""
        with self._lock:
            if self._process and (study := study or self._latest[0]).status == "running":
                study.status, study.error = "failed" if why else "cancelled", why
                self._process.kill()
                self._process.wait()
                self.version += 1

    def _follow(self, study: Study, process: "subprocess.Popen[str]", answer: IO[bytes]) -> None:
        """Read a study's progress from its process until that ends, and then record its answer or its error."""
        too_long = f"stopped at the limit of {LONGEST_S // 60} minutes; ask for fewer hours or replications"
        limit, error_lines = threading.Timer(LONGEST_S, self.cancel, (study, too_long)), deque[str](maxlen=10)
        limit.daemon = True
        limit.start()
        with process, answer:
            for line in process.stderr or ():
                try:
                    progress = json.loads(line)
                    study.done, study.total = progress["done"], progress["total"]
                    self.version += 1
                except (ValueError, KeyError, TypeError):
                    error_lines.append(line.strip())
            process.wait()
            limit.cancel()
            answer.seek(0)
            with self._lock:
                if study.status == "running" and process.returncode == 0:
                    study.answer, study.status = json.load(answer), "done"
                elif study.status == "running":
                    message = " ".join(error_lines) if process.returncode == 2 else "".join(list(error_lines)[-1:])
                    study.error, study.status = message or "the study was stopped", "failed"
                self.version += 1
