"""The former home of these names of `paths`."""

from pvw_stream.paths import WHERE_TO_GET, score_files, scores_prefix

__all__ = ["WHERE_TO_GET", "score_files", "scores_prefix"]
