"""Write the z-scores around a signal and their signed LD, for SuSiE or coloc."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError, OptionError
from pvw_stream.files import folder_if_used, new_file, refuse_existing, write_failure
from pvw_stream.genome import coordinates
from pvw_stream.quantities import counted, file_name, parse_bases
from pvw_stream.runtime.chunks import Ints
from pvw_stream.runtime.job import Job
from pvw_stream.steps.findings.hits import variant_names
from pvw_stream.steps.findings.in_panel import PanelRows
from pvw_stream.steps.findings.locus_plot_leads import rows_within
from pvw_stream.steps.findings.tables import panel_finder
from pvw_stream.steps.studies.panel_fit import describe_panel
from pvw_stream.store.stored import Stored
from pvw_stream.store.text import delimited, write_delimited
from pvw_stream.store.variants_view import extra_prior_columns
from pvw_stream.wording import independence
from pvw_stream.wording.message import say

_COLUMNS = ("id", "z", "n", "prior_z", "prior_n", "chrom", "pos", "effect_allele", "other_allele")
_CELLS_AT_ONCE = 1 << 18


def _rows_around(stored: Stored, signal: int, flank: int | str | None) -> Ints:
    signals = stored.small_table("signals")
    if not 1 <= signal <= len(signals):
        raise OptionError(f"There is no --signal {signal}: the result has {counted(len(signals), 'signal')}.")
    chrom, pos = (signals[name][signal - 1].as_py() for name in ("chrom", "lead_pos"))
    reach = stored.summary.options.loci.signal_distance if flank is None else parse_bases(flank, "--flank")
    rows = rows_within(stored, chrom, max(1, pos - reach), min(pos + reach, coordinates.MAX_POSITION - 1))
    return np.arange(rows.start, rows.stop)


def _variants(stored: Stored, rows: Ints) -> pa.Table:
    """Return some rows of `variants`, each with a name, and without a prior's z where that has no sign."""
    view = stored.variants
    table = pa.concat_tables(view.read(index, some) for index, some in stored.by_chunk(rows))
    names = {name: name for name in (*_COLUMNS, "match")} | view.added_columns
    columns = {usual: table[name] for usual, name in names.items()} | {"id": variant_names(table)}
    for prior in ({"prior_z": "prior_z", "match": "match"}, *map(extra_prior_columns, view.extra_priors)):
        unsigned = pc.equal(columns.pop(prior["match"]), "unsigned")
        columns[prior["prior_z"]] = pc.if_else(unsigned, None, columns[prior["prior_z"]])
    return pa.table(columns)


def _ld_lines(found: PanelRows, kept: Ints) -> Iterator[pa.Buffer]:
    """Yield the lines of the matrix of r, for the study's effect alleles."""
    sign, step = found.sign[kept], max(1, _CELLS_AT_ONCE // len(kept))
    for start in range(0, len(kept), step):
        some = slice(start, start + step)
        r = found.ld.r(found.ld.read(kept[some]), kept) * sign[some, None] * sign
        cells = pa.array(r.round(6).ravel() + 0.0).cast(pa.string())  # the sum turns -0 into 0
        rows = pa.ListArray.from_arrays(np.arange(0, r.size + 1, len(kept), dtype=np.int32), cells)
        yield from delimited(pa.table({"line": pc.binary_join(rows, "\t").cast(pa.large_string())}))


def export_locus(
    stored: Stored, folder: Path, signal: int, flank: int | str | None, job: Job, *, force: bool
) -> None:
    """Write variants.tsv and ld.tsv, for the variants whose sign in the LD panel is sure."""
    summary, paths = stored.summary, [folder / "variants.tsv", folder / "ld.tsv"]
    if not summary.joined.current.has.directions:
        raise InputError(
            "A locus needs the study's signed effects and effect alleles, which the result lacks."
        )
    rows = _rows_around(stored, signal, flank)
    for path in paths:
        refuse_existing(path, force)
    finder = panel_finder(stored, summary.joined, summary.options, job)
    if finder is None:
        raise OptionError(
            "A locus needs an LD panel. Give the result one with `pvw scan OUT --ld-reference`."
        )
    finder.locate_within(*np.split(stored.coordinates_of(rows[[0, -1]]), 2))
    panel = describe_panel(finder)
    found = PanelRows.read(finder, panel, rows)
    kept = np.flatnonzero(found.current.signed)
    if not len(kept):
        raise InputError(f"The LD panel has no variant around signal {signal} with a sure sign.")
    variants = _variants(stored, rows[kept])
    try:
        with folder_if_used(folder), new_file(paths[0], force) as table, new_file(paths[1], force) as matrix:
            write_delimited(table, variants.column_names, [variants], "\t", False)
            matrix.writelines(_ld_lines(found, kept))
    except OSError as error:
        raise write_failure(error, folder) from error
    size = np.abs(found.current.z)
    left_out = independence.LeftOut(
        lacking=int((~found.ld.known).sum()),
        in_doubt=int((found.ld.known & ~found.current.signed).sum()),
        strongest=bool(size[kept].max() < size.max()),
    )
    say(*independence.of_locus(panel, file_name(summary.options.loci.ld_reference or ""), left_out))
