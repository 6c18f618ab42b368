"""Repeat figures S7 and S8 of the HMP supplement: `python tools/reproduce_hmp.py [DIR] [--runs N]`.

The plots go to DIR (by default docs/figures) and the figures of docs/reproductions.md to standard output.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from reproduce.common import STYLES, panels

import pvw_stream as pv

TESTS, ALPHA = 1000, 0.05
SCENARIOS = {"Needle in a haystack": 1, "Mixture of signals": 100, "Subtle pervasive signal": 1000}
SETTINGS = {"a": "independent", "b": "dependent", "c": "dependent,\npoor weights"}
METHODS = ("Bonferroni", "Simes", "HMP", "Fisher")
HATCHES = ("", "//", "", "..")


def theta(signals: int) -> float:
    """The strength of p ~ Beta(1/θ, 1) at which Bonferroni has power 1/2 on independent tests."""
    level = ALPHA / TESTS
    each = 1 - (0.5 / (1 - level) ** (TESTS - signals)) ** (1 / signals)
    return math.log(level) / math.log(each)


def rejection_rates(runs: int, case: tuple[int, str]) -> np.ndarray:
    signals, setting = case
    random, rejected = np.random.default_rng([signals, ord(setting)]), np.zeros(len(METHODS))
    for _ in range(runs):
        p, weights = random.random(TESTS), np.ones(TESTS)
        if signals:
            p[:signals] **= theta(signals)
        if setting != "a":
            p = random.choice(p, TESTS)
        if setting == "c":
            weights = random.beta(0.5, 1, TESTS)
            weights /= weights.mean()
        smallest = pv.bonferroni(p, weights).adjusted.min()
        rejected += np.less_equal(
            [smallest, pv.simes(p, weights), pv.hmp_adjusted_p(p, weights), pv.fisher(p)], ALPHA
        )
    return rejected / runs


def bars(axes, rates: dict, signals: int, methods: int, title: str) -> None:
    for index, method in enumerate(METHODS[:methods]):
        heights = [rates[signals, setting][index] for setting in SETTINGS]
        places = np.arange(len(SETTINGS)) + (index - (methods - 1) / 2) * 0.8 / methods
        axes.bar(
            places,
            heights,
            0.8 / methods,
            color=STYLES[index]["color"],
            hatch=HATCHES[index],
            edgecolor="white",
            label=method,
        )
    axes.set_xticks(range(len(SETTINGS)), [f"{key}: {text}" for key, text in SETTINGS.items()], fontsize=9)
    axes.set(
        title=title, ylabel="Power" if signals else "False positive rate", ylim=(0, 1.02 if signals else 0.2)
    )
    axes.axhline(0.5 if signals else ALPHA, color="grey", linestyle=":")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "docs" / "figures"
    parser.add_argument("folder", metavar="DIR", nargs="?", type=Path, default=default)
    parser.add_argument("--runs", type=int, default=10_000)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    cases = list(product([0, *SCENARIOS.values()], SETTINGS))
    with ProcessPoolExecutor() as pool:
        rates = dict(zip(cases, pool.map(partial(rejection_rates, arguments.runs), cases), strict=True))
    for (signals, setting), found in rates.items():
        print(f"| {signals} | {setting} | " + " | ".join(f"{rate:.3f}" for rate in found) + " |")
    for title, signals in SCENARIOS.items():
        power = dict(zip(METHODS, sum(rates[signals, setting] for setting in SETTINGS), strict=True))
        pairs = (("HMP", "Simes"), ("HMP", "Bonferroni"), ("Simes", "Bonferroni"), ("Fisher", "HMP"))
        print(f"{title}:", ", ".join(f"{a} over {b} {power[a] / power[b] - 1:+.1%}" for a, b in pairs))
    for name, methods, shown in (("s7", 3, SCENARIOS), ("s8", 4, {"No signal": 0, **SCENARIOS})):
        figure, axes = panels(f"Figure {name.upper()}: combining {TESTS:,} tests at α = {ALPHA}", len(shown))
        for panel, (title, signals) in zip(axes, shown.items(), strict=True):
            bars(panel, rates, signals, methods, title)
        axes[0].legend(ncols=2, loc="upper left")
        figure.savefig(arguments.folder / f"hmp-{name}.png", dpi=70)


if __name__ == "__main__":
    main()
