"""The checks of `kframework check`, for pytest.

Each takes a plugin's class, an object or an installed name. It raises `AssertionError` with all it
saw if anything failed, and otherwise returns the findings as lines of text.
"""

from .checks import (
    check_coefficient,
    check_functional,
    check_integrator,
    check_measure,
    check_mesh,
    check_space,
    check_time_grid,
)

__all__ = [
    "check_coefficient",
    "check_functional",
    "check_integrator",
    "check_measure",
    "check_mesh",
    "check_space",
    "check_time_grid",
]
