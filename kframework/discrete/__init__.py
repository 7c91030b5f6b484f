"""The equation in a space: matrices, loads, projections and error norms."""
