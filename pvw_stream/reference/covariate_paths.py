"""The former name of `paths.covariate_inputs`."""

from pvw_stream.paths import covariate_inputs as candidate_files

__all__ = ["candidate_files"]
