"""What each column of a study is for: dialects, roles and metadata."""
