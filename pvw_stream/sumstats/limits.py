"""What the readers refuse. Each limit is far above any real file; docs/formats.md lists them."""

MAX_LINE_BYTES = 1 << 20
MAX_FILES = 10_000  # of one study
MAX_COLUMNS = 10_000
MAX_ALLELE_BYTES = 20_000
MAX_ID_BYTES = 50_000
MAX_NAME_BYTES = 1_000  # of a chromosome or a region
MAX_POSITION = 2**36 - 1
MAX_REGIONS = 1_000_000
MAX_BROKEN_ROWS = 1_000
