"""`best`: an average of small Bayesian ridge regressions, each weighted by its evidence.

A few dozen people cannot support a search, so nothing is tuned on the cohort. The candidates are each kind of
measure averaged over the muscles, each kind muscle by muscle, each single measure, and everything at once.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from edge.stream import Array, Floats

_STRENGTHS = np.array([1, 3, 10, 30, 100])  # the prior variance of the relation, over that of the noise
_CONSTANT = 1e-9


def fit_linear(summaries: Floats, kinds: Sequence[str], people: Array, scores: Floats) -> tuple[Floats, Floats]:
    """Slopes and intercepts for each column of `scores`. A permutation test passes all its columns at once."""
    # A person's visits are neither copies nor independent, so four of them count as two observations.
    share = 1 / np.sqrt(np.bincount(people)[people])
    count, root = share.sum(), np.sqrt(share)[:, None]
    centre, level = share @ summaries / count, share @ scores / count
    x, y = root * (summaries - centre), root * (scores - level)
    spread = np.sqrt(np.square(x).sum(0) / count)
    scaling = np.divide(1, spread, out=np.zeros_like(spread), where=spread > _CONSTANT)
    directions, starts, prior = _candidates(x * scaling, np.array(kinds))
    directions *= scaling[:, None]
    axes = x @ directions  # orthogonal within each candidate
    power, projected = np.square(axes).sum(0), axes.T @ y
    gain = 1 / (power + 1 / _STRENGTHS[:, None])  # strengths x axes
    explained = np.add.reduceat(gain[:, :, None] * np.square(projected), starts, axis=1)
    unexplained = 1 - explained / np.maximum(np.square(y).sum(0), _CONSTANT)
    complexity = np.add.reduceat(np.log1p(_STRENGTHS[:, None] * power), starts, axis=1)
    # In logarithms, with the noise's variance integrated out.
    evidence = (np.log(prior / len(_STRENGTHS)) - complexity / 2)[:, :, None] - (count - 1) / 2 * np.log(unexplained)
    weights = softmax(evidence, axis=(0, 1))
    owner = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(power)))
    slopes = directions @ (np.einsum("sap,sa->ap", weights[:, owner], gain) * projected)
    return slopes, level - centre @ slopes


def _candidates(x: Floats, kinds: Array) -> tuple[Floats, Array, Floats]:
    """Every candidate's principal directions side by side, where each candidate starts, and its prior."""
    each = np.eye(len(kinds))
    blocks = [each[:, kinds == kind] for kind in dict.fromkeys(kinds.tolist())]
    means = np.column_stack([block.mean(1) for block in blocks])
    families = (
        [mean[:, None] for mean in means.T],
        [*blocks, means, each],
        [single[:, None] for single in each],
    )
    directions = [_principal(x, candidate) for family in families for candidate in family]
    starts = np.cumsum([0, *(block.shape[1] for block in directions[:-1])])
    prior = np.concatenate([np.full(len(family), 1 / len(family) / len(families)) for family in families])
    return np.hstack(directions), starts, prior


def _principal(x: Floats, candidate: Floats) -> Floats:
    """Scaled so that every candidate has the same total variance, and so the same prior strength."""
    inputs = x @ candidate
    if candidate.shape[1] > 1:
        candidate = candidate @ np.linalg.svd(inputs, full_matrices=False)[2].T
    total = np.square(inputs).sum() / np.square(x).sum(0).max(initial=_CONSTANT)
    return candidate / np.sqrt(total) if total > _CONSTANT else np.zeros_like(candidate)
