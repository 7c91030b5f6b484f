"""Users' formulas as trees of whitelisted operations. No text is ever run as code."""
