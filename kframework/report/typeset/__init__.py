"""Mathematics for LaTeX and for the page: one layout of a formula, and a printer for each."""
