"""The higher criticism threshold of Donoho and Jin."""

import numpy as np

from skmultitest._family import Decision, MemoryFamily
from skmultitest._rules.rounding import floor


def higher_criticism(family: MemoryFamily, fraction: float) -> Decision:
    """Reject up to the p(i), i <= ceil(fraction m), that lies furthest below i / m."""
    m = family.m
    last = np.minimum(-floor(-fraction * m, fraction * m), family.n_listed).astype(np.int64)
    p = family.smallest(int(last.max()))
    # Tied values take their highest rank, which for the last of them may lie beyond these rows.
    p_last = np.take_along_axis(p, last[np.newaxis] - 1, axis=0)[0]
    i = np.where(p == p_last, family.count_each(p_last), family.tied_ranks(p))
    is_scored = (family.ranks(len(p)) <= last) & (i < m)  # at i = m the score is undefined
    share = np.where(is_scored, i / m, 0.5)
    score = np.where(is_scored, (share - p) / np.sqrt(share * (1 - share) / m), 0)
    n_rejected = np.take_along_axis(i, score.argmax(axis=0)[np.newaxis], axis=0)[0]
    return family.keep_smallest(n_rejected * (score.max(axis=0) > 0), 1.0)
