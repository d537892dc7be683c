"""What an agent assumes of the network. Agents that assume the same form a group."""

from collections.abc import Iterable
from typing import Any

from aoi_agents.loading.names import BASELINES
from aoi_gym import Scenario
from aoi_gym.support.errors import require_known

ASSUMPTIONS = {
    "packets": "central view",  # a scheduler that sees every terminal's packet
    "scheduler": "scheduler",  # one that does not
    "numbers": "numbers",  # terminals numbered from 0 to N - 1
    "sensing": "carrier sensing",  # terminals that hear another begin, and defer
    "feedback": "perfect feedback",  # no terminal ever misses a slot's outcome
}
_LETTERS = {"packets": "C", "scheduler": "S", "numbers": "N", "sensing": "L", "feedback": "F"}
KEY_TO_LETTERS = (
    " An agent assumes a central view of the packets (C), a scheduler without one (S), numbered "
    "terminals (N), carrier sensing (L, for listening), perfect feedback (F), or nothing (-)."
)


def _declared(agent: Any, is_decentralized: bool, sees_packets: bool) -> list[str]:
    """An agent that declares nothing is taken to use all that the model grants."""
    own = getattr(agent, "assumes", None)
    if own is None:
        own = ("numbers", "feedback") if is_decentralized else ("packets",)
    own = [own] if isinstance(own, str) else list(own)
    require_known("assumption", own, ASSUMPTIONS)
    own = ["scheduler" if each == "packets" and not sees_packets else each for each in own]
    return [each for each in ASSUMPTIONS if each in own]


def assumed_by(agent: Any, scenario: Scenario) -> list[str]:
    own = _declared(agent, bool(getattr(agent, "decentralized", False)), scenario.sees_packets)
    return with_sensing(own, getattr(agent, "access", "scheduled"))


def with_sensing(assumed: list[str], access: Any) -> list[str]:
    """Backoff access is carrier sensing. A central policy has no need of it."""
    if access != "backoff" or {"sensing", "packets", "scheduler"} & set(assumed):
        return assumed
    return sorted([*assumed, "sensing"], key=list(ASSUMPTIONS).index)


def assumed_in_old_row(row: dict[str, Any], fields: dict[str, Any]) -> list[str]:
    """For results that were written before rows said so."""
    baseline = BASELINES.get(row["agent"].partition(":")[0])
    return _declared(baseline, row["decentralized"], fields.get("sees_packets", True))


def in_words(assumed: Iterable[str]) -> str:
    return ", ".join(ASSUMPTIONS[each] for each in assumed) or "nothing"


def in_letters(assumed: Iterable[str]) -> str:
    return "".join(_LETTERS[each] for each in assumed) or "-"
