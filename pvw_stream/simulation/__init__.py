"""Simulated studies, and the demo that runs them."""
