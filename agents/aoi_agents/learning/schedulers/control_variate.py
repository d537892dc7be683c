"""A control variate for a learner's targets, which needs no model.

A target is noisy because of every terminal's arrivals and losses, while an action concerns only a
few. But a terminal's next state depends only on its own state and on its action, and a batch
has many terminals that are alike in both. So

    innovation = its next embedding - the mean next embedding of those that are like it

has mean 0 given the state and the action. Times the value's slope, it is most of that terminal's
noise.
"""

import numpy as np
import torch
from torch import Tensor

from aoi_agents.learning.schedulers.networks import EMBEDDING
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.tabular import actions_of_terminals


@kernel
def _less_group_means(
    groups: np.ndarray,
    later: np.ndarray,
    embeddings: np.ndarray,
    share: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each terminal's innovation, times its share, to its step's row of ``out``."""
    for b in range(len(groups)):
        for n in range(groups.shape[1]):
            if share[b, n]:
                total, embedding = sums[groups[b, n]], embeddings[later[b, n]]
                total[EMBEDDING] += 1
                for k in range(EMBEDDING):
                    total[k] += embedding[k]
    for total in sums:
        for k in range(EMBEDDING):
            total[k] /= max(total[EMBEDDING], 1)
    for b in range(len(groups)):
        for n in range(groups.shape[1]):
            mean, embedding, factor = sums[groups[b, n]], embeddings[later[b, n]], share[b, n]
            for k in range(EMBEDDING):
                out[b, k] += factor * (embedding[k] - mean[k])


def embedding_innovation(
    places: np.ndarray,
    actions: np.ndarray,
    later: np.ndarray,
    embeddings: Tensor,
    share: Tensor,
    sending_actions: int = 1,
) -> Tensor:
    """Return the innovation in each step's mean embedding, as ``[step, :]``.

    Terminals go from the rows ``places`` to the rows ``later`` of ``embeddings``. A step whose
    ``share`` is 0, such as an episode's last, takes no part.
    """
    taken = actions_of_terminals(
        actions.reshape(len(places), -1), places.shape[1] // sending_actions, sending_actions + 1
    )
    groups = (sending_actions + 1) * places + np.tile(taken, sending_actions).astype(np.uint32)
    sums, out = np.zeros((groups.max() + 1, EMBEDDING + 1)), np.zeros((len(places), EMBEDDING))
    _less_group_means(groups, later, embeddings.numpy(), share.numpy(), sums, out)
    return torch.from_numpy(out).float()
