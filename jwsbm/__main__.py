"""`python -m jwsbm`."""

import sys

from jwsbm.cli import main

if __name__ == "__main__":
    sys.exit(main())
