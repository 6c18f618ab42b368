"""What the page keeps of the sweep. A process can hold it without loading matplotlib."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

from pvw_stream.report.budget import WeightTally
from pvw_stream.report.grid import Points
from pvw_stream.report.sizes import MedianSizes
from pvw_stream.steps.findings.locus_plot_leads import Lead


@dataclass(frozen=True)
class Picture:
    png: str  # in base 64
    width: int
    height: int


@dataclass(frozen=True)
class Figures:
    pictures: Mapping[str, Picture]
    leads: list[Lead]  # of the pictures locus-1, locus-2, …
    hits_without_position: int
    floored: bool  # whether some weights are too small to draw
    adjusted: Points  # the single variants, for the picture of the regions
    tally: WeightTally
    misses: pa.Table
    sizes: MedianSizes
