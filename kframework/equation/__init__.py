"""How the equation's data behave in space and time."""
