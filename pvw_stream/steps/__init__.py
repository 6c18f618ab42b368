"""The steps of the pipeline. Each reads stored chunks, applies the mathematics and writes its tables."""
