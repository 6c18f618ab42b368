"""What was decided about the keys and the builds, before the rows are matched."""

from dataclasses import dataclass

from pvw_stream.join.staged import Key


@dataclass(frozen=True)
class Choice:
    keys: tuple[Key, ...]  # in the order in which they are tried
    reason: str
    builds_differ: str | None = None  # the evidence
    distrust_positions: bool = False
    trust_frequencies: bool = False  # to tell an insertion from a deletion
    across_builds: bool = False  # without a chain that fits
    positions_agree: bool | None = None  # those of the same variants, if that can be told
    frequencies_tell_strands: bool = False  # of the A/T and C/G variants whose strand is in doubt
