from typing import Any

from torch import Tensor

from zoo.baselines.eq_match.card import CARD
from zoo.layers.equaliser import equalised, matching_response
from zoo.method import Method, Request


class EqMatch(Method):
    """Matches the reference's long-term spectrum with one fixed linear-phase filter, as a mastering equaliser can.

    Args:
        smoothing: Standard deviation, in octaves, of the Gaussian window that smooths the content's and the reference's
            spectra. With much less than the default, the filter follows the reference's notes instead of its timbre.
        limit_db: Largest boost or cut that the filter applies at any frequency, in dB.
    """

    card = CARD

    def __init__(self, smoothing: float = 0.25, limit_db: float = 30.0) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.smoothing, self.limit_db = smoothing, limit_db

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        return {"response": matching_response(content, reference, self.smoothing, self.limit_db)}

    def transfer(self, content: Tensor, reference: Tensor | None = None, response: Tensor | None = None) -> Tensor:
        response = self.plan(content, reference, Request())["response"] if response is None else response
        return equalised(content, response)
