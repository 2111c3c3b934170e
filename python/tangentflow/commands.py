"""The commands as functions.

Each takes the path of a configuration, or a dict with the same keys, whose paths are relative to the
current folder. Keyword options are the command's: `backend`, `device`, `precision`, `threads`, `fft`,
`memory`, `portable`, `cache`, `overwrite`, `quiet` and `set`.
"""

import json
import tempfile
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typing_extensions import Unpack

from . import _native
from ._listener import Listener, warn
from ._options import Config, Options, PathLike, flags, source
from .closure import Closure, control_path
from .errors import InputError

if TYPE_CHECKING:
    import xarray


class Result(dict[str, Any]):
    """What `--json` prints, with the job's files at hand."""

    #: Where the job wrote, if it did.
    folder: Path | None = None

    def _file(self, name: str) -> Path:
        if self.folder is None or not (self.folder / name).exists():
            raise InputError(f"this job left no {name}; `run` and `simulate` write into their `out`")
        return self.folder / name

    @cached_property
    def fields(self) -> "xarray.Dataset":
        """The job's fields.nc, read into memory."""
        # This takes a second, which the command should not pay.
        import xarray

        return xarray.load_dataset(self._file("fields.nc"))

    @cached_property
    def closure(self) -> Closure:
        """The closure that the job learned or used."""
        return Closure(self._file("closure.json"))


def _call(
    command: str,
    config: Config,
    options: Options,
    out: PathLike | None,
    control: PathLike | Closure | None = None,
    **own: Any,
) -> Result:
    path, text = source(config)
    with Listener(options.get("quiet", False)) as listener, control_path(control) as file:
        arguments = ["tangentflow", command, *flags(options, out=out, control=file, **own), "--", path]
        printed, failure = _native.call(arguments, text, listener)
    if failure is not None:
        warn(failure)
    result = Result(json.loads(printed))
    result.folder = None if out is None else Path(out).absolute()
    return result


def run(config: Config, out: PathLike, *, resume: bool = False, **options: Unpack[Options]) -> Result:
    """Optimises, and writes into the folder `out`.

    Ctrl-C raises KeyboardInterrupt once the state is saved, and `resume=True` continues from it. If the
    constraints cannot be met, it warns, and the result's "stop_reason" is "unreachable".
    """
    return _call("run", config, options, out, resume=resume)


def check(config: Config, out: PathLike | None = None, **options: Unpack[Options]) -> Result:
    """Tests the gradient and each normal against finite differences. It warns if the test is not "passed"."""
    return _call("check", config, options, out)


def simulate(
    config: Config,
    out: PathLike | None = None,
    *,
    control: PathLike | Closure | None = None,
    **options: Unpack[Options],
) -> Result:
    """Solves forward, with the initial control or with a run's. Without `out`, only the fields are kept."""
    if out is not None:
        return _call("simulate", config, options, out, control=control)
    with tempfile.TemporaryDirectory() as folder:
        result = _call("simulate", config, options, folder, control=control)
        _ = result.fields
    result.folder = None
    return result


def score(
    config: Config,
    out: PathLike | None = None,
    *,
    control: PathLike | Closure | None = None,
    **options: Unpack[Options],
) -> Result:
    """Scores the initial closure, or the one in `control`, beside the classical ones."""
    return _call("score", config, options, out, control=control)
