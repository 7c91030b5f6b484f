"""Cells, meshes of them, and quadrature on them."""
