"""The agents' names, and making an agent from whatever stands for one."""

from aoi_agents.registry.loading import make
from aoi_agents.registry.names import AGENT_NAMES, BASELINES, SHIPPED
from aoi_agents.registry.sources import identify

__all__ = ["AGENT_NAMES", "BASELINES", "SHIPPED", "identify", "make"]
