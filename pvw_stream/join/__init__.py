"""Matching the two studies and aligning their alleles, on disk."""
