"""What became of the signals in a replication study. summary.json holds it under `replication_study`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pvw_stream.inference.counts import Replicated
from pvw_stream.join.records import Lift, Resemblance
from pvw_stream.schemas import MATCHED
from pvw_stream.sumstats.records import StudyRecord

# What the power was worked out from, or why it could not be.
PowerBasis = Literal[
    "standard errors",
    "sample sizes",
    "no signs",
    "no sizes",
    "no shrunk effects",
    "scales differ",
    "effects differ",
]


@dataclass(frozen=True)
class ReplicationCounts:
    """Of the signals or, in a result without positions, of the hits."""

    gained: Replicated
    lost: Replicated
    other: Replicated  # found with and without weights
    bonferroni_p: float  # 0.05 over all that were found
    power_basis: PowerBasis
    scales_unchecked: bool = False  # power rests on standard errors, with no sample sizes to check them by

    @property
    def groups(self) -> dict[str, Replicated]:
        return {"gained": self.gained, "lost": self.lost, "other": self.other}

    @property
    def found(self) -> int:
        return sum(group.found for group in self.groups.values())


@dataclass(frozen=True)
class ReplicationStudy:
    study: StudyRecord
    keys: Sequence[str]  # "position" and "id", in the order in which they were tried
    builds_differ: str | None  # the evidence
    lift: Lift | None
    matches: Mapping[str, int]  # all the tested variants, by how their alleles relate to this study's
    resemblances: Sequence[Resemblance]  # to the current study, and then to each prior
    counts: ReplicationCounts | None = None  # None until the signals are known
    doubtful_indels: int = 0  # taken as swapped, though each may be an insertion that met the deletion
    independent_counts: ReplicationCounts | None = None  # of the independent signals, where those are known

    @property
    def shown_counts(self) -> ReplicationCounts | None:
        """Return the counts for people. A shadow replicates with its signal, and would count it twice."""
        return self.independent_counts or self.counts

    @property
    def matched(self) -> int:
        return sum(self.matches[name] for name in MATCHED)

    @property
    def signed(self) -> bool:
        """Return whether any variant's sign can be compared with that in the current study."""
        return self.matched > self.matches["unsigned"]
