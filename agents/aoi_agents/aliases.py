"""What has moved or been renamed. Released programs and pickles still find it as it was."""

from aoi_agents.agent import base
from aoi_gym.aliases import keep_old_paths, moves

MOVED = moves(
    "aoi_agents",
    # The paths of the first release.
    ("", "support", "memo records terminal:progress"),
    ("baselines", "agent", "ranking"),
    ("cli", "support", "output"),
    ("report", "results", "standings"),
    ("report", "support", "style:drawing"),
    ("scoring", "leaderboard", "leaderboard:references"),
    ("scoring", "results", "results:file"),
    # Those of the second.
    ("", "", "comparison:leaderboard registry:loading scoring:evaluation theory:mdp"),
    ("", "solvers", "hindsight:information_relaxation optimum"),
    ("baselines", "baselines.contention", "age_thinning aloha history index_backoff ipra"),
    ("baselines", "baselines.contention", "recency_backoff turns:turn_queue"),
    ("baselines", "baselines.scheduling", "lagrange max_age max_weight plain_tables:tables"),
    ("baselines", "baselines.scheduling", "randomized round_robin tables whittle whittle_exact"),
    ("comparison", "", "calls:api pictures:plots"),
    ("comparison", "leaderboard", "board"),
    ("hindsight", "solvers.information_relaxation", "bound fitting network penalty prices shipped"),
    ("hindsight", "solvers.information_relaxation", "trellis"),
    ("leaderboard", "leaderboard", "contest:references entrants:named_agents"),
    ("leaderboard", "leaderboard", "tournament:comparison"),
    ("leaderboard", "results", "assumptions entry pooling results:file standings variation"),
    ("learning", "learning.contention", "contention_networks:networks memory_wrapper timer_inputs"),
    ("learning", "learning.contention", "timer_network timer_training"),
    ("learning", "learning.inference", "players:agents remembering:embedding_cache"),
    ("learning", "learning.inputs", "plain_inputs:base versions wide_inputs:extended"),
    ("learning", "learning.schedulers", "algorithms batch choosing luck:control_variate networks"),
    ("learning", "learning.schedulers", "policies reader"),
    ("learning", "learning.training", "curves mixture models monitor shaping"),
    ("learning", "learning.users_models", "archives live_models vec_wrappers"),
    ("optimum", "solvers.optimum", "limits product:value_iteration product_policy:policy"),
    ("optimum", "solvers.optimum", "product_problem:problem solver"),
    ("optimum", "solvers.optimum.base", "clipping graph plain_problem:problem policy rarity"),
    ("optimum", "solvers.optimum.base", "states value_iteration"),
    ("registry", "loading", "loading:factory names sources users_code wrapping"),
    ("scoring", "agent", "agent:base predictor randomness ranking"),
    ("scoring", "evaluation", "controls:control_variates drift evaluation:scoring plan"),
    ("scoring", "evaluation", "replications rollout score tally"),
    ("scoring", "own_index", "freezing own_index:ranking_agent"),
    ("scoring", "wrappers", "gym_wrappers:stacks wrapped:agent"),
    ("theory", "agent", "weighted_index"),
    ("theory", "evaluation", "effects:control_effects"),
    ("theory", "mdp", "beliefs:view closed_forms fitted locating:state_index mdp:arm terminal"),
    ("theory", "solvers.relaxation", "arm:base_subproblem bound exact_index:base_index"),
    ("theory", "solvers.relaxation", "priced:subproblem scanned_index:index_scan"),
)
_RENAMED = [
    (base.Agent, "first_notes", "initial_memory"),
    (base.Agent, "new_mind", "new_state"),
    (base.PolicyState, "notes", "memory"),
]


def _forwarding_to(name: str) -> property:
    return property(lambda self: getattr(self, name), lambda self, to: setattr(self, name, to))


def install() -> None:
    keep_old_paths(MOVED)
    vars(base)["Mind"] = base.PolicyState
    for owner, old, new in _RENAMED:
        setattr(owner, old, _forwarding_to(new))
