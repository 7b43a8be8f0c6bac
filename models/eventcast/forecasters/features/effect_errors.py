"""How far off the effects of plans and covariates may be, as a network of its own for export."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import constant
from eventcast.forecasters.features.inputs import Inputs
from eventcast.forecasters.features.responses import LEADS, Curves, Responses, convolved


class EffectErrors(nn.Module):
    """Gives, in the link's scale, the [B, V, H] known effects and [B, V, D, H] draws of their errors."""

    def __init__(self, design: Design, curves: Curves) -> None:
        super().__init__()
        errors = curves.errors
        assert errors is not None
        self.context, self.horizon = design.spec.context, design.spec.horizon
        self.inputs, self.responses = Inputs(design), Responses(design, curves)
        self.variables, self.count, _, self.lags = errors.on_series.shape
        used = np.flatnonzero(errors.on_series.any((0, 1, 3)))
        self.used = constant(used, torch.int64)
        self.kernels = constant(torch.from_numpy(errors.on_series[:, :, used]).flip(3).flatten(0, 1))
        self.of_regressors, self.of_slopes = constant(errors.of_regressors), constant(errors.of_slopes)

    def forward(self, windows: Windows[Tensor]) -> dict[str, Tensor]:
        regressors, ahead = self.inputs.regressors(windows), slice(self.context, None)
        effects, sources = self.responses.pooled(windows, regressors)
        assert effects.known is not None
        known, parts = effects.known[..., ahead], []
        if sources is not None and len(self.used):
            # A scenario leaves the past as it is, so only what lies ahead is counted.
            plans = functional.pad(sources[:, self.used, ahead], (self.lags - LEADS - 1, LEADS - 1))
            parts.append(convolved(plans, self.kernels).reshape(-1, self.variables, self.count, self.horizon))
        if regressors is not None:
            changes = regressors[..., ahead] - regressors[..., : self.context].mean(2, keepdim=True)
            parts.append(self.of_regressors @ changes[:, None])
        if self.responses.own_slopes is not None:
            table = self.responses.own_table(windows, effects, sources)
            slopes, root = self.responses.own_slopes(table)
            known = known + (slopes.transpose(2, 3) @ table.columns[..., ahead])[:, :, 0]
            parts.append(self.of_slopes[:, : int(root.shape[3])] @ root.transpose(2, 3) @ table.columns[..., ahead])
        errors = sum(parts, known[:, :, None] * known.new_zeros(self.count, 1))
        return {"known": known, "errors": errors, "multiplies": self.responses.multiplies.float() + 0 * known[..., :1]}
