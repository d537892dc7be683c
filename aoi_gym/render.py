"""Text and pictures of an episode's last slots."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.scenario import Scenario
from aoi_gym.simulator import Simulator
from aoi_gym.stages.slot import OUTCOME, SENDER, Outcome
from aoi_gym.support.errors import require_known

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}
_SLOTS_SHOWN = 60
_TERMINALS_SHOWN = 50
_BARS = "▁▂▃▄▅▆▇█"
_COLOURS = ("#0072b2", "#e69f00", "#cc79a7", "#56b4e9", "#8c6d31", "#777777")  # of terminals
_MARKS = {  # the symbol in text, and the marker and colour in pictures
    Outcome.IDLE: (".", "", ""),
    Outcome.DELIVERY: ("o", "o", "#009e73"),
    Outcome.COLLISION: ("x", "x", "#d55e00"),
    Outcome.LOSS: ("?", "v", "#000000"),
}


class _Frame(NamedTuple):
    slot: int
    aoi: np.ndarray  # after the slot's delivery
    heard: list[tuple[int, int]]  # each channel's outcome and sender
    battery: np.ndarray | None
    energy: np.ndarray | None = None  # that each terminal used in the slot


def _frames(simulator: Simulator, aoi: np.ndarray, env_indices: Iterable[int]) -> Iterator[_Frame]:
    model, shown = simulator.model, slice(_TERMINALS_SHOWN)
    for env_index in env_indices:
        heard = [
            tuple(each) for each in model.slot.feedback[:, [OUTCOME, SENDER], env_index].tolist()
        ]
        battery = None if model.energy is None else model.energy.level[shown, env_index].copy()
        energy = None if model.spending is None else model.spending.used[shown, env_index].copy()
        yield _Frame(0, aoi[shown, env_index].copy(), heard, battery, energy)


class Recorder:
    """Remembers each env's last slots, if there is a render mode to draw them in."""

    _field: str | None = None  # of a terminal model, which is drawn

    def __init__(self, mode: str | None, scenario: Scenario) -> None:
        if mode is not None:
            require_known("render_mode", [mode], RENDER_METADATA["render_modes"])
        self._mode = mode
        self._terminals = scenario.n_terminals
        if scenario.terminal_model:
            stack = scenario.model_stack
            self._field = "AoI" if stack.has_aoi else stack.columns[0]
        self._lanes: dict[int, deque[_Frame]] = {}

    def restart(self, simulator: Simulator, chosen: np.ndarray | None = None) -> None:
        if self._mode is None:
            return
        begun = range(simulator.num_envs) if chosen is None else np.flatnonzero(chosen).tolist()
        frames = _frames(simulator, simulator.observed_aoi(), begun)
        for env_index, frame in zip(begun, frames, strict=True):
            self._lanes[env_index] = deque([frame], _SLOTS_SHOWN)

    def record(self, simulator: Simulator) -> None:
        if self._mode is None:
            return
        frames = _frames(simulator, simulator.charged_aoi(), self._lanes)
        for past, frame in zip(self._lanes.values(), frames, strict=True):
            past.append(frame._replace(slot=past[-1].slot + 1))

    def render(self, env_index: int = 0) -> str | np.ndarray | None:
        if self._mode is None:
            return None
        drawing = _Drawing(self._lanes[env_index], self._terminals, self._field)
        return drawing.text() if self._mode == "ansi" else drawing.picture()


class _Drawing:
    def __init__(self, frames: deque[_Frame], terminals: int, field: str | None) -> None:
        self._frames, self._terminals, self._field = frames, terminals, field or "AoI"
        self._names = {outcome: outcome.name.lower() for outcome in _MARKS}
        if field:  # A model does not say what became of a transmission.
            self._names = {Outcome.IDLE: "idle", Outcome.DELIVERY: "transmission"}

    def _title(self) -> str:
        cut = f", first {_TERMINALS_SHOWN} terminals" if self._terminals > _TERMINALS_SHOWN else ""
        last = self._frames[-1]
        title = f"Slot {last.slot}{cut}: mean {self._field} {last.aoi.mean():.2f}"
        energy = self._mean_energy()
        return title + ("" if energy is None else f", energy {energy.mean():.3g} a slot")

    def _mean_energy(self) -> np.ndarray | None:
        """Return each terminal's, over the slots that are shown."""
        used = [frame.energy for frame in self._frames if frame.slot and frame.energy is not None]
        return np.mean(used, axis=0) if used else None

    def text(self) -> str:
        ages = np.array([frame.aoi for frame in self._frames]).T
        levels = np.ceil(ages / max(ages.max(), len(_BARS)) * len(_BARS)).clip(1).astype(int) - 1
        battery, energy = self._frames[-1].battery, self._mean_energy()
        rows = [
            f"{n:>7} {''.join(_BARS[level] for level in row)} {ages[n, -1]:.10g}"
            + ("" if battery is None else f", battery {battery[n]:.0f}")
            + ("" if energy is None else f", energy {energy[n]:.3g}")
            for n, row in enumerate(levels)
        ]
        for heard in zip(*(frame.heard[:_TERMINALS_SHOWN] for frame in self._frames), strict=True):
            rows.append("channel " + "".join(_MARKS[Outcome(outcome)][0] for outcome, _ in heard))
        key = "  ".join(f"{_MARKS[outcome][0]} {name}" for outcome, name in self._names.items())
        return "\n".join([self._title(), *rows, f"        {key}", ""])

    def picture(self) -> np.ndarray:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4), dpi=100)
        figure.subplots_adjust(left=0.1, right=0.78, top=0.92, bottom=0.12)
        axes = figure.subplots()
        slots = [frame.slot for frame in self._frames]
        ages = np.array([frame.aoi for frame in self._frames])
        is_few = self._terminals <= len(_COLOURS)
        axes.set_prop_cycle(color=_COLOURS)
        for n, own in enumerate(ages.T):
            name = f"terminal {n}" if is_few else "a terminal" if n == 0 else None
            axes.plot(slots, own, linewidth=1.6 if is_few else 1, alpha=0.8, label=name)
        for outcome, (_, marker, colour) in _MARKS.items():
            if marker and outcome in self._names:
                marked = [(f, n) for f in self._frames for heard, n in f.heard if heard == outcome]
                axes.plot(
                    [frame.slot for frame, _ in marked],
                    [frame.aoi[n] if 0 <= n < len(frame.aoi) else 0 for frame, n in marked],
                    marker, color=colour, markersize=4, clip_on=False, label=self._names[outcome],
                )  # fmt: skip
        height = f"{self._field} of each terminal" + " (slots)" * (self._field == "AoI")
        axes.set(xlabel="Time (slots)", ylabel=height, title=self._title())
        axes.set_xlim(slots[0], slots[0] + _SLOTS_SHOWN)
        axes.set_ylim(min(ages.min(), 0), 10 * (ages.max() // 10 + 1))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1.2)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
