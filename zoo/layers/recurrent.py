"""Recurrent layers that stay out of mixed precision."""

from torch import Tensor, nn

from timbrekit.spectra.precision import full_precision


class GRU(nn.GRU):
    """A GRU that runs in the precision of its weights.

    Under autocast cuDNN would run it in float16, even when bfloat16 was asked for. `bf16-mixed` does not scale the
    loss, so small gradients would then vanish.
    """

    def forward(self, input: Tensor, hx: Tensor | None = None) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        dtype = self.get_parameter("weight_hh_l0").dtype
        with full_precision():
            return super().forward(input.to(dtype), None if hx is None else hx.to(dtype))
