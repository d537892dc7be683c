"""Which inputs a network has. A saved policy keeps those that it was trained with."""

from aoi_agents.learning.inputs import Inputs
from aoi_agents.learning.plain_inputs import PlainInputs
from aoi_agents.learning.wide_inputs import WideInputs
from aoi_gym import Scenario
from aoi_gym.support.errors import whole_number

_VERSIONS = {1: PlainInputs, 2: WideInputs}


def inputs_for(version: int | None, scenario: Scenario, buffer: bool = True) -> Inputs:
    """By default the first version that serves the scenario, which is what released zips need."""
    if version is None:
        version = 2 if scenario.features else 1
    return _VERSIONS[whole_number("inputs", version, 1, len(_VERSIONS))](scenario.columns(buffer))
