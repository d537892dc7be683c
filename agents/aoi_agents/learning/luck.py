"""Taking the luck out of a learner's targets, without a model.

A target is noisy because of every terminal's arrivals and losses, while an action concerns only a
few. But a terminal's next state depends only on its own state and whether it sent, and a batch has
many terminals that are alike in both. A terminal's next code, less the mean of theirs, is a control
variate: it has mean 0, and times the value's slope it is most of that terminal's noise.
"""

import numpy as np
import torch
from torch import Tensor

from aoi_agents.learning.networks import CODE
from aoi_gym.support.compiler import kernel


@kernel
def _less_group_means(
    groups: np.ndarray,
    later: np.ndarray,
    codes: np.ndarray,
    share: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    for b in range(len(groups)):
        for n in range(groups.shape[1]):
            if share[b, n]:
                total, code = sums[groups[b, n]], codes[later[b, n]]
                total[CODE] += 1
                for k in range(CODE):
                    total[k] += code[k]
    for total in sums:
        for k in range(CODE):
            total[k] /= max(total[CODE], 1)
    for b in range(len(groups)):
        for n in range(groups.shape[1]):
            mean, code, factor = sums[groups[b, n]], codes[later[b, n]], share[b, n]
            for k in range(CODE):
                out[b, k] += factor * (code[k] - mean[k])


def surprise_in_mean_code(
    places: np.ndarray, actions: np.ndarray, later: np.ndarray, codes: Tensor, share: Tensor
) -> Tensor:
    """``[step, :]``. Terminals go from ``places`` to the rows ``later`` of ``codes``.

    A step whose ``share`` is 0, such as an episode's last, takes no part.
    """
    sends = np.zeros((len(places), places.shape[1] + 1), np.uint32)  # the last is nobody
    np.put_along_axis(sends, actions.astype(np.int64).reshape(len(places), -1), 1, axis=1)
    groups = 2 * places + sends[:, :-1]
    sums, out = np.zeros((groups.max() + 1, CODE + 1)), np.zeros((len(places), CODE))
    _less_group_means(groups, later, codes.numpy(), share.numpy(), sums, out)
    return torch.from_numpy(out).float()
