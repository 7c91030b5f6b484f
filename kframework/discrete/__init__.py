"""A problem on one mesh and space: matrices, loads, and the measuring of errors."""
