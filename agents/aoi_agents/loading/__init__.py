"""The agents' names, and making an agent from whatever stands for one."""

from aoi_agents.loading.factory import make
from aoi_agents.loading.names import AGENT_NAMES, BASELINES, SHIPPED
from aoi_agents.loading.sources import identify

__all__ = ["AGENT_NAMES", "BASELINES", "SHIPPED", "identify", "make"]
