"""The `tangentflow` command."""

import os
import sys

from . import _native


def main() -> int:
    # Mesa looks for a display, and complains on standard error if this is unset.
    os.environ.setdefault("XDG_RUNTIME_DIR", "/nonexistent")
    return _native.main(["tangentflow", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
