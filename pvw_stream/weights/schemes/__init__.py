"""The weighting schemes, one module each."""
