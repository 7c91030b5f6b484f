"""From a study file to a list of cells, refusing bad input before any computing."""
