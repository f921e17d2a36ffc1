"""Run the command as `python -m skmultitest`."""

import sys

from skmultitest._cli import main

if __name__ == "__main__":
    sys.exit(main())
