"""Numbers that are computed from a function: s, norms, errors and the user's measures."""
