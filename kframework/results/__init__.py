"""The public `Results`, and how the outcomes of cells become its tables."""
