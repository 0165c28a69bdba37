"""The entry point of `python -m errorfloor`, which does the same as the command `errorfloor`."""

import sys

from errorfloor.cli import main

if __name__ == "__main__":
    sys.exit(main())
