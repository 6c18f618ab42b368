"""How concentrated the budget is: the share of all the weight that the heaviest variants hold."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvw_stream.config.summary import Summary
from pvw_stream.report.tables import PageTable, format_real, format_share
from pvw_stream.runtime.chunks import Floats
from pvw_stream.store.chunk import Chunk

HEAVIEST = (1, 20, 100, 1000, 10_000)


def _largest(values: Floats) -> Floats:
    return np.partition(values, -HEAVIEST[-1])[-HEAVIEST[-1] :] if len(values) > HEAVIEST[-1] else values


@dataclass
class WeightTally:
    """A collector of the largest weights, and its own part for one chunk."""

    heaviest: Floats = field(default_factory=lambda: np.zeros(0))  # of those above 1
    above_one: int = 0
    below_one: int = 0
    of_hits: float = 0.0  # the sum of the hits' weights

    def part(self, chunk: Chunk) -> "WeightTally":
        log10_weight = chunk.column("tested", "log10_weight")
        above = log10_weight.compress(log10_weight > 0)
        of_hits = math.fsum(10 ** log10_weight[chunk.column("tested", "significant")])
        return WeightTally(
            10 ** _largest(above), len(above), int(np.count_nonzero(log10_weight < 0)), of_hits
        )

    def add(self, part: "WeightTally") -> None:
        self.heaviest = _largest(np.append(self.heaviest, part.heaviest))
        self.above_one += part.above_one
        self.below_one += part.below_one
        self.of_hits += part.of_hits


def table(summary: Summary, tally: WeightTally) -> PageTable:
    """Return a row for each number of heaviest variants, as far as their weights are above 1."""
    variants, weights = summary.joined.variants, np.sort(tally.heaviest)[::-1]
    budget = summary.tested.weights.mean * variants
    counts = [count for count in HEAVIEST if count <= len(weights)]
    columns = [
        ("The heaviest", False, [f"{count:,}" for count in counts]),
        ("Share of the variants", True, [format_share(count / variants) for count in counts]),
        ("Share of the budget", True, [format_share(weights[:count].sum() / budget) for count in counts]),
        ("Their least weight", True, [format_real(weights[count - 1]) for count in counts]),
    ]
    note = (
        "The budget is the sum of all weights: what one variant is given, others lose. The weight is above 1 "
        f"for {format_share(tally.above_one / variants)} of the variants and below it for "
        f"{format_share(tally.below_one / variants)}; any others have 1. The least is "
        f"{format_real(summary.tested.weights.smallest)}."
    )
    if summary.options.priors:
        note += (
            " Where a few hold much, the test is near to a look-up of the prior's best variants, and a gain "
            "among them is a replication more than a discovery."
        )
    return PageTable("How concentrated the budget is", note, columns, len(counts))
