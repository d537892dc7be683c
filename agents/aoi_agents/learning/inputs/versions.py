"""Which inputs a network has. A saved policy keeps those that it was trained with."""

from aoi_agents.learning.inputs.base import BaseInputs
from aoi_agents.learning.inputs.extended import ExtendedInputs
from aoi_agents.learning.inputs.interface import Inputs
from aoi_agents.learning.inputs.of_models import ModelInputs
from aoi_agents.learning.runs import MODEL_INPUTS
from aoi_gym import Scenario
from aoi_gym.support.errors import whole_number

_VERSIONS = {1: BaseInputs, 2: ExtendedInputs}


def inputs_for(version: int | None, scenario: Scenario, buffer: bool = True) -> Inputs:
    """Return that version, or else the first that serves the scenario, as released zips need."""
    if scenario.terminal_model:
        whole_number(
            "With a terminal model, inputs", version or MODEL_INPUTS, MODEL_INPUTS, MODEL_INPUTS
        )
        return ModelInputs(scenario)
    if version is None:
        version = 2 if scenario.features else 1
    return _VERSIONS[whole_number("inputs", version, 1, len(_VERSIONS))](scenario.columns(buffer))
