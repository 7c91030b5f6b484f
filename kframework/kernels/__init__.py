"""Compiled inner loops. Importing them takes a second, so only long runs do."""
