"""The searches, sketches and solvers that the schemes share."""
