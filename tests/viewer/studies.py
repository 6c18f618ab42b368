"""The studies that the viewer's tests show."""

from tests.support import random_pair, row, write

MARKUP = '<img src=x onerror="window.ran=1"><b>bold</b>'
CURRENT, PRIOR = random_pair()
CURRENT += [row(MARKUP, 7, pos=1_000_000, chrom="3"), row("=1+1", 1, pos=1_050_000, chrom="3")]
CURRENT.append(row("rs900", 3.9, chrom="4"))  # a hit that the weights lose
PRIOR.append(row("rs900", 0.01, chrom="4"))
GENES = [
    ("GENE1", "2", CURRENT[130]["BP"] - 1, CURRENT[140]["BP"]),
    ("<b>x</b>", "3", 990_000, 1_010_000),
]


def write_batch(folder):
    """Three studies: one whole, one on another build and with fewer variants, and one that fails."""
    write(folder / "prior.tsv", PRIOR)
    write(folder / "a.tsv", CURRENT)
    write(folder / "b.tsv", [x | {"BP": x["BP"] + 5, "BETA": -x["BETA"]} for x in CURRENT[:200]])
    (folder / "c.tsv").write_text("nothing\n")
    rows = [
        {"name": "first", "current": "a.tsv", "prior": "prior.tsv", "method": "bayes"},
        {"name": "second", "current": "b.tsv", "prior": "", "method": "unweighted"},
        {"name": "broken", "current": "c.tsv", "prior": "", "method": "unweighted"},
    ]
    return write(folder / "manifest.tsv", rows)
