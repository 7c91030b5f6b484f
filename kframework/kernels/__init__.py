"""Compiled inner loops. Only large problems call them, since the first call ever takes seconds."""
