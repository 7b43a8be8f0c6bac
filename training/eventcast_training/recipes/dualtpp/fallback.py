"""Whether the count model is to be trusted over the profile."""

import numpy as np
import torch

from eventcast.arrays import Floats
from eventcast.data.spec import Spec
from eventcast.forecasters.dualtpp.count_network import CountBatch, surprise
from eventcast_training.recipes.dualtpp.examples import CountExamples

# In standard errors: the gain up to which the count model has no weight, and that from which it has all.
DOUBTFUL, CLEAR = 1.5, 3.0


def count_weight(gain: float) -> float:
    return round(min(max((gain - DOUBTFUL) / (CLEAR - DOUBTFUL), 0), 1), 2)


def gain_in_errors(examples: CountExamples, batch: CountBatch, means: Floats, variances: Floats, spec: Spec) -> float:
    """The count model's gain over the profile on held-out windows, in standard errors.

    Both are scored with the count model's variances. Windows overlap, so those within one horizon count as one.
    """
    counts, spread = torch.as_tensor(batch.counts), torch.as_tensor(variances)
    gains = surprise(counts, torch.as_tensor(batch.baseline), spread) - surprise(counts, torch.as_tensor(means), spread)
    owners = np.unique([id(span) for span in examples.spans], return_inverse=True)[1]
    periods = examples.windows.edges[:, spec.context] // (spec.horizon * spec.spacing.length)
    blocks = np.unique(np.column_stack([owners, periods]), axis=0, return_inverse=True)[1]
    totals = np.bincount(blocks, gains.numpy().sum(1, where=examples.targets))
    if len(totals) < 2:
        return 0.0
    return float(totals.mean() * np.sqrt(len(totals)) / (totals.std(ddof=1) + 1e-9))
