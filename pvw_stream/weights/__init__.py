"""Weighting schemes: mathematics over chunks of NumPy arrays, with no knowledge of files."""
