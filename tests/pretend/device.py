"""An accelerator that is not there. Its tensors hold CPU memory, but torch takes them for another device's.

Importing this registers the device for good, through an experimental API of torch, so do it in a process of its own.
"""

import traceback
from contextlib import contextmanager
from pathlib import Path

import torch
from lightning.pytorch.accelerators import CPUAccelerator
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

from tests.pretend.rules import INDEXING, faults_of

_setup_privateuseone_for_python_backend("pretend")
torch.autograd.set_multithreading_enabled(False)  # the engine has no thread for this device
DEVICE = torch.device("pretend:0")
ROOT = Path(__file__).parents[2]


class PretendAccelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


class Away(torch.Tensor):
    """A tensor on the device, whose values are in `memory`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, memory):
        layout = {"strides": memory.stride(), "storage_offset": memory.storage_offset(), "dtype": memory.dtype}
        self = torch.Tensor._make_wrapper_subclass(cls, memory.shape, device=DEVICE, **layout)
        self.memory = memory
        return self

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        raise RuntimeError("a tensor of the pretend device is used outside `pretending`")

    def tolist(self):
        return self.memory.tolist()

    def __repr__(self):
        return f"Away({self.memory!r})"


@contextmanager
def pretending():
    """The device works in this block. It gives a set, which collects what a GPU would have refused."""
    kernels = _Kernels()
    with kernels, _Shortcuts():
        yield kernels.faults


class _Kernels(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.faults = set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        options = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, options)) if isinstance(leaf, torch.Tensor)]
        away, home = ([one for one in tensors if isinstance(one, Away) is side] for side in (True, False))
        lands_away = _is_pretend(options["device"]) if options.get("device") else bool(away)
        if not (away or lands_away):
            if operation is torch.ops.aten.convolution.default:
                self.note(operation, "leaves a network on the CPU")
            return operation(*args, **options)
        for fault in faults_of(operation, away, home, options):
            self.note(operation, fault)
        if operation.overloadpacket.__name__ in INDEXING and not isinstance(args[0], Away):
            self.note(operation, "mixes devices")
        if options.get("device"):
            options["device"] = torch.device("cpu")
        if operation is torch.ops.aten._conj.default:  # the memory alone would know that it is conjugated
            return Away(args[0].memory.conj_physical())
        given, options = tree_map_only(Away, lambda one: one.memory, (args, options))
        result = operation(*given, **options)
        changed = {id(getattr(one, "memory", one)): one for one in tensors} if operation._schema.is_mutable else {}

        def placed(memory):
            if id(memory) in changed:
                return _in_step(changed[id(memory)])
            if not lands_away:
                return memory
            if memory.dtype in (torch.float64, torch.complex128):
                self.note(operation, "makes float64, which Apple's GPUs lack")
            with torch.inference_mode(memory.is_inference()):
                return Away(memory)

        return tree_map_only(torch.Tensor, placed, result)

    def note(self, operation, fault):
        files = ((Path(frame.filename), frame.lineno) for frame in traceback.extract_stack())
        ours = [f"{path.relative_to(ROOT)}:{line}" for path, line in files if _is_ours(path)]
        self.faults.add(f"{operation} {fault}, under {ours[-1] if ours else 'no line of ours'}")


class _Shortcuts(TorchFunctionMode):
    """The calls that would go straight to a real device's allocator, or to cuDNN."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        options = dict(kwargs or {})
        if function in (torch.tensor, torch.as_tensor) and _is_pretend(options.get("device") or "cpu"):
            return function(*args, **options | {"device": "cpu"}).to(DEVICE)
        if function is torch.Tensor.new_tensor and isinstance(args[0], Away):
            return torch.tensor(args[1], dtype=args[0].dtype).to(DEVICE)
        if function is torch.gru and all(isinstance(one, Away) for one in (args[0], args[1], *args[2])):
            return tuple(one.to(DEVICE) for one in function(*tree_map_only(Away, torch.Tensor.cpu, args)))
        if function is torch.Tensor.__getitem__ and isinstance(args[0], Away):
            indices = args[1] if isinstance(args[1], tuple) else (args[1],)
            args = args[0], tuple(torch.tensor(one) if isinstance(one, list) else one for one in indices)
        return function(*args, **options)


def _in_step(tensor):
    """An operation in place may have changed the memory's shape."""
    if isinstance(tensor, Away) and (tensor.shape, tensor.stride()) != (tensor.memory.shape, tensor.memory.stride()):
        with torch._C._DisableTorchDispatch():
            tensor.data = Away(tensor.memory)
    return tensor


def _is_pretend(device):
    return torch.device(device).type == DEVICE.type


def _is_ours(path):
    return path.is_relative_to(ROOT) and "site-packages" not in path.parts and path.parent != Path(__file__).parent
