"""A rollout that PyTorch's autograd can differentiate once. The solver runs on its own backend."""

from typing import Any

import torch
from numpy.typing import ArrayLike

from ._arrays import finite
from .model import Model

Tensor = Any


def _array(tensor: Tensor) -> Any:
    """NumPy has no bfloat16."""
    if tensor is None:
        return None
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy()


def _like(tensor: Tensor, array: Any) -> Tensor:
    return torch.from_numpy(array).to(tensor.device, tensor.dtype if tensor.is_floating_point() else None)


class _Rollout(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, model: Model, times: Any, store: bool, *inputs: Tensor) -> Tensor:
        context.model, context.times = model, times
        context.save_for_backward(*inputs)
        initial, *others = map(_array, inputs)
        return _like(inputs[0], model.rollout(initial, times, *others, store=store))

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, cotangents: Tensor) -> tuple[Tensor, ...]:
        initial, *others = map(_array, context.saved_tensors)
        found = context.model.vjp(_array(cotangents), initial, context.times, *others)
        parts = zip(context.saved_tensors, found, context.needs_input_grad[3:], strict=True)
        return (
            None,
            None,
            None,
            *(_like(tensor, part) if is_needed else None for tensor, part, is_needed in parts),
        )


def rollout(
    model: Model, initial: Tensor, times: ArrayLike, parameters: Tensor = None, tendency: Tensor = None
) -> Tensor:
    """As `Model.rollout`, differentiable in `initial`, `parameters` and `tendency`.

    The states have the type and the device of `initial`.
    """
    inputs = [None if value is None else torch.as_tensor(value) for value in (initial, parameters, tendency)]
    store = torch.is_grad_enabled() and any(tensor is not None and tensor.requires_grad for tensor in inputs)
    return _Rollout.apply(model, finite("times", times), store, *inputs)
