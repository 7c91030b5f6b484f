"""The continuous problem: its data, and how they behave in space and time."""
