"""``aoi-gym list``."""

import textwrap
from dataclasses import dataclass

from aoi_agents.loading.names import DESCRIPTIONS
from aoi_agents.support.console import console
from aoi_agents.support.progress import say
from aoi_gym import SCENARIO_NAMES, Scenario
from aoi_gym.terminals.recipes import LIBRARY, parameters_of


@dataclass(frozen=True)
class List:
    """Show the built-in agents, scenarios and terminal models, a line on each."""

    def run(self) -> None:
        scenarios = {name: Scenario.load(name).describe() for name in SCENARIO_NAMES}
        models = {
            name: ", ".join(parameters_of(name)) for name in LIBRARY if name != "function_of_age"
        }
        room = 4 + max(map(len, [*DESCRIPTIONS, *scenarios, *models]))
        width = max(console(stderr=False).width, 2 * room)
        lines = []
        for title, texts in (
            ("Agents, for --agents", DESCRIPTIONS),
            ("\nScenarios, for --scenario", scenarios),
            ("\nTerminal models, for --terminal-model, and their parameters", models),
        ):
            lines.append(title)
            for name, text in texts.items():
                indents = {
                    "initial_indent": f"  {name}".ljust(room),
                    "subsequent_indent": " " * room,
                }
                lines += textwrap.wrap(text, width, **indents)  # type: ignore[arg-type]
        key = "A rate is packets a slot for each terminal, and other lengths are in slots."
        say("\n".join([*lines, "", *textwrap.wrap(key, width)]), stderr=False)
