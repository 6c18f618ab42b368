"""Files that describe the genome rather than a study."""
