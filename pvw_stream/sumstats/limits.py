"""What the readers refuse. Each limit is far above any real file.

Beside the constants here, there can be:

- 16 MiB of comments above the header, but any number of VCF's `##contig=` lines and the like;
- in a workbook, 64 MiB of distinct text and 1,000,000 merged ranges;
- in a file of regions, 128 MiB of names;
- 4,294,836,224 rows, with 48 MiB of ids, alleles and kept columns in any 131,072 of them;
- 250,000 chromosomes and scaffolds;
- under one id or position, 100 variants in a prior and 10,000 in the current study. More are tested, but
  match nothing.

A quoted cell cannot span lines. Tar and .xls are refused, as is zstd with a window beyond 128 MiB, which can
be piped in.
"""

MAX_LINE_BYTES = 1 << 20
MAX_FILES = 10_000  # of one study
MAX_COLUMNS = 10_000
MAX_ALLELE_BYTES = 20_000
MAX_ID_BYTES = 50_000
MAX_NAME_BYTES = 1_000  # of a chromosome or a region
MAX_POSITION = 2**36 - 1
MAX_REGIONS = 1_000_000
MAX_BROKEN_ROWS = 1_000
