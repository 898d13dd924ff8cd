"""`python stand_in.py OVERRIDES ...` trains on a device that is not the CPU, once for each.

It is torch's `PrivateUse1`, with its arithmetic on the CPU. Like a GPU, it refuses to mix its
tensors with the CPU's, or to hand them to NumPy.
"""

import sys

import torch
from pytorch_lightning.accelerators import CPUAccelerator
from torch.utils._python_dispatch import return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import (
    _DummyBackendModule,
    _setup_privateuseone_for_python_backend,
)

import lbmlearn

DEVICE = "remote:0"
MAY_MIX = ("copy_", "_copy_from", "index", "index_put", "index_put_", "_index_put_impl_")


class Backend(_DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.float16]


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        remote = cls._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=DEVICE, **layout
        )
        remote.values_ = values
        return remote

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        return run(op, *args, **kwargs or {})

    def tolist(self):
        return self.values_.tolist()

    def numpy(self, *, force=False):
        assert force, "a tensor on the device was handed to NumPy"
        return self.values_.numpy(force=True)

    def __reduce_ex__(self, protocol):
        return self.values_.detach().__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        copy = self.detach().clone()
        return (
            torch.nn.Parameter(copy, self.requires_grad)
            if isinstance(self, torch.nn.Parameter)
            else copy
        )


def run(op, *args, **kwargs):
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    if op._opname not in MAY_MIX and any(x.is_cpu and x.ndim for x in tensors):
        raise RuntimeError(f"{op} got tensors on two devices")
    stays = torch.device(kwargs.get("device") or DEVICE).type != "cpu"
    local, options = tree_map_only(Remote, lambda x: x.values_, (args, kwargs))
    if op._opname == "_copy_from":
        local[1].copy_(local[0])
        return args[1]
    result = op(*local, **options | ({"device": "cpu"} if "device" in options else {}))
    if op._opname == "copy_":
        return args[0]
    if not stays:
        return result
    return return_and_correct_aliasing(
        op, args, kwargs, tree_map_only(torch.Tensor, Remote, result)
    )


class Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


if __name__ == "__main__":
    _setup_privateuseone_for_python_backend("remote", backend_module=Backend())
    library = torch.library.Library("aten", "IMPL")
    for op in (
        "empty.memory_format",
        "empty_strided",
        "_copy_from",
        "arange.start_step",
        "eye",
        "eye.m",
    ):
        name, _, overload = op.partition(".")
        target = getattr(getattr(torch.ops.aten, name), overload or "default")
        library.impl(op, lambda *a, target=target, **k: run(target, *a, **k), "PrivateUse1")
    strategy = "pytorch_lightning.strategies.SingleDeviceStrategy"
    for overrides in sys.argv[1:]:
        lbmlearn.train(
            *overrides.split(),
            f"trainer.device='{DEVICE}'",
            "+trainer.accelerator={_target_:__main__.Accelerator}",
            "+trainer.devices=1",
            f"+trainer.strategy={{_target_:{strategy},device:'{DEVICE}'}}",
        )
