"""A variant, a range or a gene in every study of a folder, as the page shows it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.errors import OptionError
from pvw_stream.genome import coordinates
from pvw_stream.genome.chromosomes import is_chromosome, parse_range
from pvw_stream.quantities import printable
from pvw_stream.query.across import StudiesQuery
from pvw_stream.query.finder import GENOME, RowFinder
from pvw_stream.query.lookup import QueryOptions
from pvw_stream.query.selection import Selection, Spans
from pvw_stream.query.studies import ALIGNED, StudyFolder
from pvw_stream.runtime.job import Job
from pvw_stream.viewer.signal_list import JsonRow
from pvw_stream.wording.look_ups import build_unknown, divided

_MOST_ROWS = 20  # of one study
_ALLELES = ["effect_allele", "other_allele"]
_COLUMNS = [
    *("study", "id", "chrom", "pos", *_ALLELES, "se", "neg_log10_p", "weight"),
    *("neg_log10_p_weighted", "significant", "significant_unweighted", *ALIGNED.names),
]


@dataclass(frozen=True)
class Wanted:
    """What the user searched for, or one variant as one of the studies has it."""

    term: str  # of a variant: its id, or else its position
    position: str = ""
    alleles: frozenset[str] = frozenset()
    build: str | None = None  # of that position


@dataclass(frozen=True)
class Across:
    rows: list[JsonRow]  # a study without any has one that gives the `problem`
    allele: str | None  # to which the effects are aligned, if the rows are of one variant
    notes: list[str]


class _OneVariant(StudiesQuery):
    """Finds a variant by its position and alleles, which needs no index, and by its id, in any build."""

    def __init__(self, folder: StudyFolder, wanted: Wanted, job: Job) -> None:
        options = QueryOptions(build=wanted.build)
        super().__init__(folder, [wanted.position], options, job, save_index=False)
        self._wanted = wanted

    def _select(self, name: str, finder: RowFinder) -> Selection:
        wanted, rows, found = self._wanted, np.zeros(0, np.int64), []
        place = finder.parse_range(wanted.position)
        if place and name not in self.other_builds:
            spans = finder.spans_of(np.zeros(1, np.int64), coordinates.ranges_table([place]))
            rows = np.arange(spans.first[0], spans.stop[0])
        if len(rows):
            found = finder.stored.take("joined", rows, ["id", *_ALLELES]).to_pylist()
        fits = np.array(
            [not wanted.alleles or {x[a] for a in _ALLELES} - {None} <= wanted.alleles for x in found], bool
        )
        named = fits & np.array([x["id"] == wanted.term for x in found], bool)
        if not named.any() and wanted.term != wanted.position:
            by_id = finder.select([wanted.term])
            if by_id.chunks:
                return by_id
        rows = rows[named if named.any() else fits]
        return Selection(finder.stored, [wanted.term], Spans.of_rows(np.zeros_like(rows), rows))


def _why_none(name: str, folder: StudyFolder, query: StudiesQuery, wanted: Wanted) -> str:
    if name in folder.problems:
        return printable(folder.problems[name])
    if name in query.other_builds and parse_range(wanted.term):
        own = query.other_builds[name]
        return f"not searched: it is {own.on}, and positions were taken to be {query.build.on}"
    if name in query.unplaced:
        return "not searched: no file of genes is known to be on its build"
    return "not in this study"


def _allele(rows: list[JsonRow], wanted: Wanted) -> str | None:
    """Return the first row's aligned allele, if the search was for one variant."""
    place = parse_range(wanted.term)
    is_id = any(wanted.term.lower() in (row["id"] or "").lower() for row in rows)
    if wanted.position or (place[1] == place[2] if place else is_id):
        return next(filter(None, (row["aligned_allele"] for row in rows)), "" if rows else None)
    return None


def across(folder: StudyFolder, wanted: Wanted, job: Job, first: str = "") -> Across:
    """Return the strongest few rows of each study. Their effects are for the allele of the `first`."""
    if not wanted.position and (wanted.term.lower() == GENOME or is_chromosome(wanted.term)):
        raise OptionError(
            "Choose a study to see a whole chromosome. All studies take an id, a gene or a range."
        )
    names = folder.names
    folder.names = sorted(names, key=lambda name: name != first)
    if wanted.position:
        query: StudiesQuery = _OneVariant(folder, wanted, job)
    else:
        query = StudiesQuery(folder, [wanted.term], QueryOptions(), job, save_index=False)
    strongest: dict[str, pa.Table] = {}
    counts: Counter[str] = Counter()
    for table in filter(len, query):
        name, table = table["study"][0].as_py(), table.select(_COLUMNS)
        counts[name] += len(table)
        both = pa.concat_tables([strongest.get(name, table[:0]), table]).sort_by(
            [("neg_log10_p", "descending")]
        )
        strongest[name] = both.take(np.arange(min(len(both), _MOST_ROWS)))
    found = {name: table.to_pylist() for name, table in strongest.items() if name not in folder.problems}
    notes = []
    if max(counts.values(), default=0) > _MOST_ROWS:
        notes.append(
            f"These are the {_MOST_ROWS} strongest of each study, of {counts.total():,} rows in all. "
            "`pvw query` gives every one."
        )
    if query.unchecked and not wanted.position:
        notes.append(str(build_unknown(query.unchecked)))
    rows = [
        row
        for name in names
        for row in found.get(name) or [{"study": name, "problem": _why_none(name, folder, query, wanted)}]
    ]
    notes += map(str, divided(query.inflation))
    return Across(rows, _allele([row for some in found.values() for row in some], wanted), notes)
