"""Test regions, rank the named ones, and reduce the significant ones to the smallest and to places."""
