"""The LES as a differentiable function of NumPy arrays."""

import json
import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Unpack

from . import _native
from ._arrays import Floats, finite, flat, oriented
from ._listener import Listener
from ._options import Config, Options, PathLike, flags, source
from .closure import Closure, control_path
from .errors import ComputationError, InputError

Shape = tuple[int, ...]


class Term(NamedTuple):
    """A term, or a formula's parameter: its `place` among the values, and the `points` of those."""

    place: slice
    points: Floats


class Cotangents(NamedTuple):
    """The derivatives of Σ cotangent · state. Each has the shape of its input."""

    initial: Floats
    parameters: Floats
    #: Without a tendency, this is the derivative at zero, in the shape of `initial`.
    tendency: Floats


def _summed(array: Floats, shape: Shape) -> Floats:
    """The transpose of broadcasting from `shape`."""
    array = array.sum(tuple(range(array.ndim - len(shape))))
    return np.asarray(array.sum(tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True))


class Model:
    """A configuration's LES, with its discrete adjoint.

    `config` needs only `flow` and `les`, and then has no closure. `control` is a run's folder, its
    closure.json or a Closure. The options are those of the commands. A model can be pickled.

    A field is the vorticity as `[..., y, x]`, on `grid`² points from the origin. Leading axes are a batch,
    over which the arguments broadcast. Every field that goes in is cut to the modes 0 < |k| ≤ `cutoff`,
    which is `les.modes`. With a deformation radius a field is the potential vorticity, and with two layers
    it is `[..., layer, y, x]`.
    """

    def __init__(
        self, config: Config, *, control: PathLike | Closure | None = None, **options: Unpack[Options]
    ) -> None:
        path, text = source(config)
        # Enough to open it again in another process, whatever its current folder.
        self._source = os.path.abspath(path if text is None else "."), text
        self._control = os.path.abspath(control) if isinstance(control, str | os.PathLike) else control
        self._flags = flags(options)
        solver = self._open(options.get("quiet", False))
        self._solvers, self._description = {os.getpid(): solver}, solver.description
        description = json.loads(self._description)
        self.grid: int = description["grid"]
        self.layers: int = description["layers"]
        #: The t at which a rollout starts, for a forcing that depends on it. It may be changed.
        self.start_time: float = 0.0
        #: A random forcing has the history of the DNS with this seed. It may be changed.
        self.realisation: int = 1
        self.cutoff: int = description["cutoff"]
        self.length: float = description["length"]
        self.dt: float = description["dt"]
        #: The values of the closure's terms, end to end.
        self.parameters: Floats = np.array(description["parameters"], np.float64)
        self.terms: dict[str, Term] = {
            name: Term(slice(start, start + len(points)), np.array(points))
            for name, start, points in description["terms"]
        }

    def _open(self, quiet: bool) -> _native.Model:
        with Listener(quiet) as listener, control_path(self._control) as control:
            return _native.Model(*self._source, control, self._flags, listener)

    @property
    def _solver(self) -> _native.Model:
        """The solver of this process. A parent's is kept but never used, since its threads are not here."""
        if os.getpid() not in self._solvers:
            if any(solver.has_gpu for solver in self._solvers.values()):
                raise ComputationError('a GPU cannot be used after fork; start the processes by "spawn"')
            solver = self._open(quiet=True)
            if not json.loads(self._description).items() <= json.loads(solver.description).items():
                raise InputError("the model's files have changed since it was made; make it again")
            self._solvers[os.getpid()] = solver
        return self._solvers[os.getpid()]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that an earlier release pickled has one layer."""
        vars(self).update({"layers": 1, "start_time": 0.0, "realisation": 1} | state)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solvers": {}}

    def __repr__(self) -> str:
        return f"<Model: {self.grid}² points, cutoff {self.cutoff}, dt {self.dt}, terms {list(self.terms)}>"

    @property
    def mesh(self) -> tuple[Floats, Floats]:
        """The x and the y of each point."""
        x, y = np.meshgrid(*[np.arange(self.grid) * self.length / self.grid] * 2)
        return x, y

    @property
    def field_shape(self) -> Shape:
        """That of one state."""
        return (self.layers, self.grid, self.grid) if self.layers > 1 else (self.grid, self.grid)

    def steps(self, times: ArrayLike) -> list[int]:
        """The number of steps to each of the `times`."""
        if (moments := finite("times", times)).ndim > 1:
            raise InputError(f"times: the shape is {moments.shape}; give one time, or a list of them")
        return self._solver.steps(flat(moments))

    def batch_shape(self, initial: Shape, parameters: Shape, tendency: Shape | None) -> Shape:
        """The batch that arguments of these shapes make."""
        field, count = self.field_shape, sum(len(term.points) for term in self.terms.values())
        given = {"initial": (initial, field), "parameters": (parameters, (count,))}
        given["tendency"] = (field if tendency is None else tendency, field)
        for name, (shape, own) in given.items():
            if tuple(shape[-len(own) :]) != own:
                raise InputError(f"{name}: the shape is {tuple(shape)}; give one that ends in {own}")
        batches = [tuple(shape[: -len(own)]) for shape, own in given.values()]
        try:
            return tuple(np.broadcast_shapes(*batches))
        except ValueError:
            raise InputError(f"the batches {batches} of {', '.join(given)} differ; give equal ones") from None

    def _inputs(
        self, initial: ArrayLike, times: ArrayLike, parameters: ArrayLike | None, tendency: ArrayLike | None
    ) -> tuple[Any, Shape, Shape, list[Shape]]:
        """The flat arguments, the shapes of the batch and of the states, and those of the arguments."""
        start, moments = finite("initial", oriented(initial)), finite("times", times)
        values = finite("parameters", self.parameters if parameters is None else parameters)
        extra = None if tendency is None else finite("tendency", oriented(tendency))
        self.steps(moments)
        batch = self.batch_shape(start.shape, values.shape, None if extra is None else extra.shape)

        def spread(array: Floats, rank: int) -> Floats:
            return flat(np.broadcast_to(array, batch + array.shape[-rank:]))

        rank = len(self.field_shape)
        inputs = (
            spread(start, rank),
            flat(moments),
            spread(values, 1),
            None if extra is None else spread(extra, rank),
            (float(self.start_time), self.realisation),
        )
        shapes = [start.shape, values.shape, (start if extra is None else extra).shape]
        return inputs, batch, batch + moments.shape + self.field_shape, shapes

    def rollout(
        self,
        initial: ArrayLike,
        times: ArrayLike,
        parameters: ArrayLike | None = None,
        tendency: ArrayLike | None = None,
        *,
        store: bool = False,
    ) -> Floats:
        """The states as `[..., time, y, x]`, or for a single time as `[..., y, x]`.

        `times` are increasing multiples of `dt`, from zero on. `tendency` is a field that is added to ∂ω/∂t
        throughout. With `store`, a `vjp` of the same rollout that follows does not solve forward again. A
        blow-up raises DivergedError.
        """
        inputs, _, shape, _ = self._inputs(initial, times, parameters, tendency)
        return self._solver.rollout(inputs, bool(store), Listener(quiet=True)).reshape(shape)

    def vjp(
        self,
        cotangents: ArrayLike,
        initial: ArrayLike,
        times: ArrayLike,
        parameters: ArrayLike | None = None,
        tendency: ArrayLike | None = None,
    ) -> Cotangents:
        """The vector–Jacobian product of that rollout. For a loss's gradient, pass ∂loss/∂states."""
        inputs, batch, shape, shapes = self._inputs(initial, times, parameters, tendency)
        weights = finite("cotangents", oriented(cotangents))
        if weights.shape != shape:
            raise InputError(f"cotangents: the shape is {weights.shape}; give that of the states, {shape}")
        found = self._solver.vjp(inputs, flat(weights), Listener(quiet=True))
        parts = zip(found, shapes, (len(self.field_shape), 1, len(self.field_shape)), strict=True)
        return Cotangents(*(_summed(part.reshape(batch + own[-rank:]), own) for part, own, rank in parts))
