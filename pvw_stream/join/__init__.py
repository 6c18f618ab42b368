"""Matching the two studies and aligning their alleles, on disk.

docs/matching.md gives the rules. The code joins on two keys, position and id:

1. `stage.py` reads each study once into scratch files, with ids, positions and alleles as integers. `lift.py`
   applies a chain.
2. `choose_keys.py` decides from a sample which keys can be trusted.
3. If both files are in genome order, `merge.py` pairs the SNPs that are alone at their position without
   moving a row. It follows a table of what `sql/pair.sql` says, so the rules stand in one place.
4. `match.py` pairs the other rows in DuckDB by position, and those that are left by id. It takes one
   partition at a time. Partitions go by a hash of the key, not by chromosome, so that no order of rows or
   shape of genome can swell one.
5. `align.py` turns the prior's effects, and `assemble.py` writes the joined table in genome order.
"""
