"""The agents' names, and making an agent from whatever stands for one."""

from aoi_agents.registry.loading import identify, make
from aoi_agents.registry.names import AGENT_NAMES, BASELINES, SHIPPED

__all__ = ["AGENT_NAMES", "BASELINES", "SHIPPED", "identify", "make"]
