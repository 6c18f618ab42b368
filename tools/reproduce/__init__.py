"""The simulations of the papers, one module per paper."""
