"""The implicit solver. `solver.py` states which solution it takes."""
