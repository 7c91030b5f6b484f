"""Stepping in a small eigenbasis, with the evidence that a result may stand."""
