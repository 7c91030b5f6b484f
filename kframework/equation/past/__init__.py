"""Integrals over the past: the Caputo derivative, and the memory term."""
