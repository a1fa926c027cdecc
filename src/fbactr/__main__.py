"""``python -m fbactr``, which is the command ``fbactr``."""

import sys

from fbactr._command.main import main

__all__ = ["main"]

if __name__ == "__main__":
    sys.exit(main())
