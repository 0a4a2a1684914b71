"""`python -m jwsbm`."""

import sys

from jwsbm.cli._process import run

if __name__ == "__main__":
    sys.exit(run())
