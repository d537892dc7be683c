"""One cell of a sweep. It carries its inputs and returns its files, so workers share no disk."""

import hashlib
import json
import re
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from aoi_agents.leaderboard.named_agents import NamedAgent
from aoi_agents.leaderboard.references import USUAL_METHOD, Method, References
from aoi_agents.results.file import FILE_NAME, Results, describe, identity
from aoi_agents.support.progress import task
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError

# Part of every key. It stays as it was, so that a later release goes on with a folder's cells.
_FIRST_RELEASE = "0.1.0"


class AnyCell(Protocol):
    @property
    def key(self) -> str:
        """A folder's name, which changes with anything that the result depends on."""

    def work(self, folder: Path) -> None:
        """Write the cell's files."""


def cell_key(label: str, seed: int, digest: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', label).strip('-')[:60]}-{seed}-{digest[:10]}"


@dataclass(frozen=True)
class Cell:
    """``seed`` decides the training, if there is one, and the traffic that is scored."""

    scenario: Scenario
    agent: str  # or the algorithm
    seed: int
    slots: int
    training: dict[str, Any] | None
    files: dict[str, bytes]  # of the run folder, if the agent is one
    note: dict[str, Any]  # for its row: what was varied, and the fingerprint of a user's code
    method: Method = USUAL_METHOD
    is_known: bool = True  # whether its key and fingerprint cover all that its result depends on

    def __str__(self) -> str:
        return f"{self.agent} on {self.scenario.name}, seed {self.seed}"

    @cached_property
    def key(self) -> str:
        inputs = [_FIRST_RELEASE, str(self), identity(describe(self.scenario)), self.slots]
        inputs += [self.method] * (self.method != USUAL_METHOD)
        digest = hashlib.sha256(json.dumps([*inputs, self.training], sort_keys=True).encode())
        for content in self.files.values():
            digest.update(content)
        return cell_key(f"{self.scenario.name} {self.agent}", self.seed, digest.hexdigest())

    def work(self, folder: Path) -> None:
        name, run = self.agent, folder / "run"
        if self.training is not None:
            from aoi_agents.learning.training.trainer import train

            trained = train(name, self.scenario, run, self.seed, progress=False, **self.training)
            name = f"{trained.label} (trained)"
        elif self.files:
            run.mkdir()
            for file_name, content in self.files.items():
                (run / file_name).write_bytes(content)
        results = Results.of([self.scenario])
        references = References(self.scenario, self.slots, self.seed, method=self.method)
        named = NamedAgent(name, run if run.exists() else name)
        agent = named.agent(references, self.scenario.name)
        results.rows.append(named.row(references, agent, self.scenario.name) | self.note)
        results.write(folder / FILE_NAME)


class Skipped(str):
    """Why an agent cannot serve a cell's scenario, which is no failure."""


def run_cell(cell: AnyCell) -> dict[str, bytes] | str:
    """The cell's files by their relative paths, or why it failed."""
    try:
        with tempfile.TemporaryDirectory() as scratch, task("Cell", shown=False):
            folder = Path(scratch)
            cell.work(folder)
            made = (path for path in folder.rglob("*") if path.is_file())
            return {path.relative_to(folder).as_posix(): path.read_bytes() for path in made}
    except UnsupportedError as error:
        return Skipped(error)
    except (Exception, SystemExit) as error:  # A user's agent can raise anything.
        return f"{type(error).__name__}: {error}"
