"""The result folder: its format, atomic replacement, and reading it back."""
