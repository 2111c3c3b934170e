"""From keyword arguments and dicts to the command's arguments and TOML."""

import datetime
import json
import os
from collections.abc import Mapping
from typing import Any, Literal, TypedDict

import numpy as np

from .errors import InputError

PathLike = str | os.PathLike[str]
Config = PathLike | Mapping[str, Any]


class Options(TypedDict, total=False):
    """The command's options. `set` maps keys such as "les.dt" to their new values."""

    backend: Literal["auto", "cpu", "gpu"]
    device: str | int | None
    precision: Literal["f64", "f32"] | None
    threads: int | None
    fft: Literal["wgsl", "vkfft"] | None
    memory: str | int | None
    portable: bool
    cache: PathLike | None
    overwrite: bool
    quiet: bool
    set: Mapping[str, Any]


def toml(value: Any) -> str:
    match value:
        case np.ndarray() | np.generic():
            return toml(value.tolist())
        case bool():
            return str(value).lower()
        case int() | float():
            return repr(value)
        case datetime.date():
            return value.isoformat()
        case str() | os.PathLike():
            return json.dumps(os.fspath(value), ensure_ascii=False)
        case Mapping():
            return "{ " + ", ".join(assignments(value)) + " }"
        case list() | tuple():
            return "[" + ", ".join(map(toml, value)) + "]"
    raise InputError(f"a configuration cannot hold {value!r}; use numbers, text, lists and dicts")


def assignments(table: Mapping[str, Any]) -> list[str]:
    """A key whose value is None is left out."""
    return [f"{toml(str(key))} = {toml(value)}" for key, value in table.items() if value is not None]


def flags(options: Options, **own: Any) -> list[str]:
    """The options as the command takes them."""
    if unknown := sorted(options.keys() - Options.__annotations__.keys()):
        raise TypeError(
            f"unknown option {unknown[0]!r}; the options are {', '.join(Options.__annotations__)}"
        )
    if not isinstance(changes := options.get("set", {}), Mapping):
        raise InputError('`set` is not a dict; write set={"les.dt": 0.01}')
    arguments = [f"--set={key}={toml(value)}" for key, value in changes.items()]
    for name, value in {**options, **own}.items():
        if name != "set" and value is not None and value is not False:
            arguments.append(f"--{name}" if value is True else f"--{name}={value}")
    return arguments


def source(config: Config) -> tuple[str, str | None]:
    """The configuration's path, or a stand-in and the text of a dict."""
    if isinstance(config, Mapping):
        return "dict", "\n".join(["# from a dict", *assignments(config)])
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"the configuration is {type(config).__name__}; give a path or a dict")
    return os.fspath(config), None
