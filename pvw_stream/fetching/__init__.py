"""Public files by name. No other part of pvw uses the network."""
