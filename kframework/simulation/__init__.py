"""One cell from its inputs to its outcome: references, and what cells share."""
