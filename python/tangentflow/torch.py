"""A rollout that PyTorch's autograd can differentiate once. The solver runs on its own backend."""

from typing import Any

import torch
from numpy.typing import ArrayLike

from ._arrays import MAGNITUDE, finite, oriented
from .errors import DivergedError
from .model import Model

Tensor = Any


def _array(tensor: Tensor) -> Any:
    """NumPy has no bfloat16."""
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy()


def _like(tensor: Tensor, array: Any) -> Tensor:
    return torch.from_numpy(array).to(tensor.device, tensor.dtype if tensor.is_floating_point() else None)


def _batched(size: int, axes: tuple[Any, ...], arguments: tuple[Any, ...]) -> list[Any]:
    """The arguments of a function under `vmap`, with the mapped axis first in every tensor."""
    return [
        (one.expand(size, *one.shape) if axis is None else one.movedim(axis, 0))
        if torch.is_tensor(one)
        else one
        for one, axis in zip(arguments, axes, strict=True)
    ]


class _PullBack(torch.autograd.Function):  # type: ignore[misc]
    """A function of its own, so that `torch.func` unwraps its tensors."""

    @staticmethod
    def forward(model: Model, times: Any, cotangents: Tensor, *inputs: Tensor) -> tuple[Tensor, ...]:
        if not (abs(weights := _array(cotangents)) < MAGNITUDE).all():
            raise DivergedError("the gradient that reached the rollout has blown up")
        initial, *others = map(_array, inputs)
        return tuple(map(_like, inputs, model.vjp(weights, initial, times, *others)))

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def backward(*_: Any) -> None:
        raise NotImplementedError("a rollout can be differentiated only once")

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], *arguments: Any) -> tuple[Any, Any]:
        return _PullBack.apply(*_batched(info.batch_size, axes, arguments)), (0, 0, 0)


class _Rollout(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(model: Model, times: Any, store: bool, *inputs: Tensor) -> Tensor:
        initial, *others = map(_array, inputs)
        return _like(inputs[0], model.rollout(initial, times, *others, store=store))

    @staticmethod
    def setup_context(context: Any, arguments: tuple[Any, ...], _: Tensor) -> None:
        context.model, context.times, _, *inputs = arguments
        context.save_for_backward(*inputs)

    @staticmethod
    def backward(context: Any, cotangents: Tensor) -> tuple[Tensor, ...]:
        found = _PullBack.apply(context.model, context.times, cotangents, *context.saved_tensors)
        return None, None, None, *found

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], *arguments: Any) -> tuple[Any, int]:
        return _Rollout.apply(*_batched(info.batch_size, axes, arguments)), 0


def rollout(
    model: Model, initial: Tensor, times: ArrayLike, parameters: Tensor = None, tendency: Tensor = None
) -> Tensor:
    """As `Model.rollout`, differentiable in `initial`, `parameters` and `tendency`.

    The states have the type and the device of `initial`.
    """
    initial = torch.as_tensor(oriented(initial))
    parameters = torch.as_tensor(model.parameters if parameters is None else parameters)
    tendency = torch.zeros(model.field_shape) if tendency is None else torch.as_tensor(oriented(tendency))
    batch = model.batch_shape(initial.shape, parameters.shape, tendency.shape)
    ranked = (initial, len(model.field_shape)), (parameters, 1), (tendency, len(model.field_shape))
    inputs = [tensor.expand(*batch, *tensor.shape[-rank:]) for tensor, rank in ranked]
    store = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)
    return _Rollout.apply(model, finite("times", times), store, *inputs)
