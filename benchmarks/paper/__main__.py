"""Regenerate the paper's figures and tables, and the checks of prediction and sampling.

python -m benchmarks.paper [PART ...] [--quick] [--trials N] [--effort E] [--out DIR]
"""

import argparse
import time
from pathlib import Path

from benchmarks.paper import checks, figures, tables
from benchmarks.paper.settings import Settings

PARTS = {
    "structures": figures.structures,
    "threshold": figures.threshold,
    "choice-of-k": figures.choice_of_k,
    "nfl": figures.nfl,
    "airport": tables.airport,
    "forum": tables.forum,
    "stand-ins": tables.stand_ins,
    "chosen": tables.chosen,
    "strength": tables.strength,
    "calibration": checks.calibration,
    "sampling": checks.sampling,
}


def main() -> None:
    """Run the parts, printing Markdown."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="two trials, small sizes, effort 0")
    parser.add_argument("--trials", type=int, help="in place of each part's own number")
    parser.add_argument("--effort", type=float, help="in place of each part's own effort")
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="for the pictures")
    arguments = parser.parse_args()
    for unknown in sorted(set(arguments.parts) - set(PARTS)):
        parser.error(f"there is no part {unknown!r}; choose from {', '.join(PARTS)}")
    settings = Settings(arguments.quick, arguments.trials, arguments.effort, arguments.out)
    for name in arguments.parts or PARTS:
        print(f"## {name}\n", flush=True)
        start = time.process_time()
        PARTS[name](settings)
        print(f"{time.process_time() - start:.0f} s of CPU time\n", flush=True)


if __name__ == "__main__":
    main()
