"""What the pretend device refuses. The lists follow the manual of `torch.use_deterministic_algorithms`."""

import re

import torch

# Replication padding is not listed: on CUDA, torch swaps it for a deterministic version.
NOT_DETERMINISTIC = re.compile(
    r"(reflection_pad\dd|upsample_(bi|tri)?(linear|cubic)\dd|_?adaptive_(avg|max)_pool\dd|avg_pool3d|grid_sampler_\dd"
    r"|fractional_max_pool\dd|_ctc_loss)_backward|nll_loss2d_forward|max_unpool\dd|put_?|histc"
)
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}  # which take indices from the CPU
MOVING = {"copy_", "_to_copy"}
PRODUCTS = {"mm", "bmm", "addmm", "baddbmm", "mv", "dot"}


def faults_of(operation, away, home, options):
    """Why a GPU would refuse an operation on the tensors `away`, on the device, and `home`, on the CPU."""
    name = operation.overloadpacket.__name__
    inexact = bool(away) and (away[0].is_floating_point() or away[0].is_complex())
    if away and name not in MOVING | INDEXING and any(tensor.ndim for tensor in home):
        yield "mixes devices"
    if options.get("generator") is not None:
        yield "draws with the CPU's generator"
    if name in PRODUCTS and not inexact:
        yield "multiplies matrices of integers"
    if (
        NOT_DETERMINISTIC.fullmatch(name)
        or (name == "cumsum" and inexact)
        or (name == "bincount" and len(away) > 1)
        or operation is torch.ops.aten.median.dim
    ):
        yield "is not deterministic on CUDA"
