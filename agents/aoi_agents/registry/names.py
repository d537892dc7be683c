"""The built-in agents, by name."""

from pathlib import Path
from typing import Any

from aoi_agents.baselines.age_thinning import AgeThinning
from aoi_agents.baselines.aloha import Aloha, ThresholdAloha
from aoi_agents.baselines.index_backoff import IndexBackoff
from aoi_agents.baselines.ipra import Csma, Ipra
from aoi_agents.baselines.lagrange import Lagrange
from aoi_agents.baselines.max_age import MaxAge
from aoi_agents.baselines.max_weight import MaxWeight
from aoi_agents.baselines.randomized import Random, Randomized
from aoi_agents.baselines.recency_backoff import RecencyBackoff
from aoi_agents.baselines.round_robin import RoundRobin
from aoi_agents.baselines.whittle import NoBuffer, Whittle
from aoi_agents.baselines.whittle_exact import WhittleExact
from aoi_agents.optimum.solver import optimal_agent

BASELINES: dict[str, Any] = {
    "optimal": optimal_agent,
    "whittle": Whittle,
    "whittle-exact": WhittleExact,
    "lagrange": Lagrange,
    "max-weight": MaxWeight,
    "max-age": MaxAge,
    "no-buffer": NoBuffer,
    "rr-one": RoundRobin,
    "randomized": Randomized,
    "random": Random,
    "index-backoff": IndexBackoff,
    "recency-backoff": RecencyBackoff,
    "ipra": Ipra,
    "csma": Csma,
    "age-thinning": AgeThinning,
    "threshold-aloha": ThresholdAloha,
    "aloha": Aloha,
}
TRAINED = ("ppo", "dqn", "generalist", "ppo-backoff", "ppo-contend")
AGENT_NAMES = (*BASELINES, *TRAINED)
SHIPPED = Path(__file__).parents[1] / "shipped"
