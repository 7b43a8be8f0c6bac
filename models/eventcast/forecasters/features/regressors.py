"""What the per-series forecasters regress on, as a network of its own for export."""

import torch
from torch import Tensor, nn

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.inputs import Inputs
from eventcast.forecasters.features.responses import Curves, Responses

MOST_COLUMNS = 32  # one short series cannot tell more apart


class Regressors(nn.Module):
    """Each series finds its own slopes on the columns, and its own size for the effects that were learned."""

    def __init__(self, design: Design, curves: Curves) -> None:
        super().__init__()
        self.inputs = Inputs(design)
        self.responses = Responses(design, curves)

    def forward(self, windows: Windows[Tensor]) -> dict[str, Tensor]:
        outputs = {}
        columns = self.inputs.regressors(windows)
        if columns is not None:
            outputs["shared"] = columns[:, :MOST_COLUMNS].transpose(1, 2)
        # The columns' pooled effect is only needed where some were left out.
        is_complete = columns is None or int(columns.shape[1]) <= MOST_COLUMNS
        if is_complete and columns is not None and self.responses.own_slopes is not None:
            effects = self.responses(windows, columns)  # an id's own slopes are fitted to what the columns leave
            effects = effects._replace(known=effects.known - self.responses.of_columns(columns))
        else:
            effects = self.responses(windows, None if is_complete else columns)
        if learned := [effect for effect in (effects.known, effects.unplanned) if effect is not None]:
            outputs["effects"] = torch.stack(learned, 3)
        return outputs
