"""The built-in agents, by name."""

from pathlib import Path
from typing import Any

from aoi_agents.baselines.contention.age_thinning import AgeThinning
from aoi_agents.baselines.contention.aloha import Aloha, ThresholdAloha
from aoi_agents.baselines.contention.group_polling import GroupPolling
from aoi_agents.baselines.contention.index_backoff import IndexBackoff
from aoi_agents.baselines.contention.ipra import Csma, Ipra
from aoi_agents.baselines.contention.recency_backoff import RecencyBackoff
from aoi_agents.baselines.contention.slot_keeping import SlotKeeping
from aoi_agents.baselines.scheduling.lagrange import Lagrange
from aoi_agents.baselines.scheduling.max_age import MaxAge
from aoi_agents.baselines.scheduling.max_weight import MaxWeight
from aoi_agents.baselines.scheduling.myopic import Myopic
from aoi_agents.baselines.scheduling.on_models import (
    ModelLagrange,
    ModelMaxAge,
    ModelMyopic,
    ModelWhittle,
)
from aoi_agents.baselines.scheduling.randomized import Random, Randomized
from aoi_agents.baselines.scheduling.round_robin import RoundRobin
from aoi_agents.baselines.scheduling.whittle import NoBuffer, Whittle
from aoi_agents.baselines.scheduling.whittle_exact import WhittleExact
from aoi_agents.solvers.optimum.solver import optimal_agent

BASELINES: dict[str, Any] = {
    "optimal": optimal_agent,
    "whittle": Whittle,
    "whittle-exact": WhittleExact,
    "lagrange": Lagrange,
    "max-weight": MaxWeight,
    "myopic": Myopic,
    "max-age": MaxAge,
    "no-buffer": NoBuffer,
    "rr-one": RoundRobin,
    "randomized": Randomized,
    "random": Random,
    "index-backoff": IndexBackoff,
    "recency-backoff": RecencyBackoff,
    "ipra": Ipra,
    "csma": Csma,
    "group-polling": GroupPolling,
    "slot-keeping": SlotKeeping,
    "age-thinning": AgeThinning,
    "threshold-aloha": ThresholdAloha,
    "aloha": Aloha,
}
# What stands in for a baseline where the terminals follow a model.
ON_MODELS: dict[Any, Any] = {
    Whittle: ModelWhittle,
    WhittleExact: ModelWhittle,
    Lagrange: ModelLagrange,
    Myopic: ModelMyopic,
    MaxAge: ModelMaxAge,
}
TRAINED = ("ppo", "dqn", "generalist", "ppo-backoff", "ppo-contend", "ppo-random")
AGENT_NAMES = (*BASELINES, *TRAINED)
SHIPPED = Path(__file__).parents[1] / "shipped"
DESCRIPTIONS = {
    "optimal": "The exact optimum's policy, for a few terminals",
    "whittle": "Serves the highest Whittle index, in the paper's closed form; a model's exact one",
    "whittle-exact": "The same, with each terminal's true index",
    "lagrange": "Serves whoever gains most in the relaxed problem",
    "max-weight": "Serves the largest gain in AoI",
    "myopic": "Serves whoever's cost in this slot falls most",
    "max-age": "Serves the largest AoI, and needs no view of the packets",
    "no-buffer": "whittle, where a packet is dropped after its first slot",
    "rr-one": "Round robin: each terminal in turn",
    "randomized": "Serves at random, with the best fixed probabilities",
    "random": "Serves at random, with equal probabilities",
    "index-backoff": "Timers by index, in a queue of numbered terminals",
    "recency-backoff": "Timers by index and recency; survives lost feedback",
    "ipra": "The paper's protocol: contend once the index is high enough",
    "csma": "Contend in each mini-slot with a fixed probability",
    "group-polling": "Round robin in groups, which a collision splits; for light load",
    "slot-keeping": "Random access in which a terminal keeps the slot that it has won",
    "age-thinning": "Random access above an age threshold, with an adaptive probability",
    "threshold-aloha": "Random access above an age threshold, with a fixed probability",
    "aloha": "Random access with a fixed probability",
    "ppo": "A scheduler trained by PPO for each built-in scenario",
    "dqn": "A scheduler trained by DQN for each built-in scenario",
    "generalist": "One PPO scheduler for any scenario without features",
    "ppo-backoff": "Learned turns in index-backoff's queue, for six scenarios",
    "ppo-contend": "Learned timers without numbers or a queue, for six scenarios",
    "ppo-random": "Learned random access from a terminal's own attempts, for six scenarios",
}
