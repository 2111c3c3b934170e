"""Shows a job's progress and messages, in a terminal or in a notebook."""

import sys
import warnings
from pathlib import Path
from typing import Any

from tqdm import tqdm
from typing_extensions import Self

from .errors import TangentflowWarning


def warn(message: str) -> None:
    """Blames the first caller outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TangentflowWarning, stacklevel=level)


class Listener:
    def __init__(self, quiet: bool) -> None:
        self.quiet, self.task = quiet, ""
        self.bar: Any = None
        self.said: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def is_new(self, message: str) -> bool:
        is_new = message not in self.said
        self.said.add(message)
        return is_new

    def note(self, message: str) -> None:
        if not self.quiet and self.is_new(message):
            tqdm.write(message, file=sys.stderr)

    def warn(self, message: str) -> None:
        if self.is_new(message):
            warn(message)

    def progress(self, task: str, done: int, total: int, detail: str) -> None:
        if self.quiet:
            return
        if task != self.task or total != self.bar.total or done < self.bar.n:
            self.__exit__()
            # A log file wants fewer lines than a screen.
            is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
            pace = 0.1 if is_watched else 5.0
            self.task, self.bar = (
                task,
                tqdm(desc=task, total=total, initial=done, leave=False, mininterval=pace),
            )
        self.bar.set_postfix_str(detail, refresh=False)
        self.bar.update(done - self.bar.n)
