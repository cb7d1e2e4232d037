"""`python -m hertzguard.cosim` is the `hertzguard` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
