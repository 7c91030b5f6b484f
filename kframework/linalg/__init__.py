"""Solvers and spectra of M + cK."""
