"""The time loop, and the system that a scheme is given."""
