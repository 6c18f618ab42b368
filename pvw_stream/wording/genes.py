"""What a user should be told about a study whose rows are genes, and how its rows are called."""

import re
from collections.abc import Iterator

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, file_name, format_p
from pvw_stream.wording.message import Message, notice, warning

# The word on its own: not in a file's name or a column's, nor as an argument of a command.
_VARIANT = re.compile(r"(?<![\w./=-])(?<!--target )(?<!OUT )([Vv])ariant(s?)(?![\w/-]|\.\w)")
_FAR_STRICTER = 2  # times the number of genes
_MANY_UNNAMED = 0.2


def in_study_terms(summary: Summary, text: str) -> str:
    """Return a text of pvw's own, with "gene" for "variant" if the study's rows are genes."""
    if not summary.of_genes:
        return text
    text = text.replace("two-sided p-value", "p-value")  # most tests of a gene have no sides
    return _VARIANT.sub(lambda found: ("Gene" if found[1] == "V" else "gene") + found[2], text)


def _level(summary: Summary) -> Iterator[Message]:
    testing, tests = summary.options.testing, summary.tested.weights.total_tests
    usual = f"α over their number is {format_p(testing.alpha / tests)}"
    genes = f"The rows are {counted(summary.joined.variants, 'gene')}"
    if (independent := testing.independent_tests) and independent > _FAR_STRICTER * tests:
        yield warning(
            f"{genes}, but --effective-tests {independent:,.0f} holds them to a level that is "
            f"{independent / tests:,.0f} times as strict as they need, which loses signals: {usual}. "
            "Leave the option out, or use `pvw weigh OUT --effective-tests none`."
        )
    elif testing.threshold and testing.threshold * _FAR_STRICTER < testing.alpha / tests:
        yield warning(
            f"{genes}, and --threshold is far stricter than they need, which loses signals: {usual}. "
            f"Leave the option out, or use `pvw weigh OUT --alpha {testing.alpha:g}`."
        )


def named_by_place(summary: Summary) -> Iterator[Message]:
    """Yield a warning if the names of a study's genes are those that formats 2 and 3 gave."""
    if summary.of_genes and summary.findings.genes and summary.findings.genes.rows_named is None:
        yield warning(
            "An earlier pvw named each gene by what lies at its midpoint, which can be a neighbour. "
            "`pvw scan OUT --genes FILE` names them by their ids."
        )


def _names(summary: Summary) -> Iterator[Message]:
    yield from named_by_place(summary)
    genes, rows = summary.findings.genes, summary.joined.variants
    if not genes or genes.rows_named in (None, rows):
        return
    unnamed, name = rows - (genes.rows_named or 0), file_name(summary.options.loci.genes or "")
    lacking = f"{name} lacks the ids of {unnamed:,} of the {counted(rows, 'gene')}, so those have no name."
    if unnamed > _MANY_UNNAMED * rows:
        yield warning(
            f"{lacking} Give --genes a file with the study's kind of id, such as Entrez or Ensembl."
        )
    else:
        yield notice(lacking)


def messages(summary: Summary) -> Iterator[Message]:
    if summary.of_genes:
        yield from _level(summary)
        yield from _names(summary)
