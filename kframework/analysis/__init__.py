"""From computed states to conclusions: rates, long-time behaviour and warnings."""
