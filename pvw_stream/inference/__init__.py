"""Procedures, combinations, regions and loci: mathematics over chunks of NumPy arrays."""
