"""Repeat the simulations of the three weighting papers: `python tools/reproduce_weights.py [DIR]`.

The plots go to DIR (by default docs/figures) and the figures of docs/reproductions.md to standard output.
"""

import argparse
from pathlib import Path

from reproduce import bayes_paper, grouped_paper, princessp_paper

SIMULATIONS = {
    "bayes-1a": bayes_paper.sparse_means,
    "bayes-3": bayes_paper.tuning,
    "bayes-4": bayes_paper.worst_case,
    "princessp-1": princessp_paper.bounded_shapes,
    "princessp-2": princessp_paper.cost_of_bounds,
    "princessp-5a": princessp_paper.monotone_against_spjotvoll,
    "grouped": grouped_paper.power_differences,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "docs" / "figures"
    parser.add_argument("folder", metavar="DIR", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, simulate in SIMULATIONS.items():
        path = folder / f"weights-{name}.png"
        print(f"\n{path.name}")
        simulate().savefig(path, dpi=80)


if __name__ == "__main__":
    main()
