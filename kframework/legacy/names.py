"""Names that were the users' before they were ours, and so give way to theirs."""

# The built-ins that no plugin may replace. Any other gives way, since a user's may be the older.
RESERVED = {
    "mesh": "unit-interval unit-square unit-cube rectangle box l-shape file",
    "space": "p1 p1-lumped p2 p3",
    "integrator": "implicit-euler backward-euler modified-euler modified-backward-euler theta "
    "crank-nicolson linearized-crank-nicolson bdf2 linearized-bdf2 sdirk2 sdirk3",
    "coefficient": "kirchhoff constant affine power saturating oscillating",
    "time_grid": "uniform",
    "functional": "energy l2 integral",
    "measure": "l2_norm energy l2_error h1_error max_l2_error max_h1_error nodal_error "
    "superclose_error",
}

# The columns that a parameter cannot take. Any other gives its name up, and gets a prefix.
FIRST_COLUMNS = {
    *("cell", "problem", "mesh", "space", "integrator", "coefficient", "projection", "dt_entry"),
    *("n", "h", "dt", "steps", "dofs", "l2_error", "h1_error", "max_l2_error", "max_h1_error"),
    *("l2_rate", "h1_rate", "l2_time_rate", "h1_time_rate", "l2_norm", "energy", "s"),
    *("decay_rate", "lambda_1", "load_norm", "l2_radius", "h1_radius", "time_order"),
    *("space_degree", "reference", "reference_change", "solves", "seconds", "engine", "status"),
    *("message", "t", "a", "lyapunov", "l2_bound", "energy_bound"),
    *("stable", "searched_from", "searched_to"),
}

# The columns that a scheme's count cannot take. Any other gives its name up to that too.
SECOND_COLUMNS = FIRST_COLUMNS | {
    *("time_grid", "tolerance", "rejected_steps", "compared_at", "engine_reason", "step_size"),
    *("functional", "blow_up_time", "nodal_error", "superclose_error"),
    *("max_l2_rate", "max_h1_rate", "nodal_rate", "superclose_rate"),
    *("max_l2_time_rate", "max_h1_time_rate", "nodal_time_rate", "superclose_time_rate"),
}

# Functions and constants of formulas whose names a parameter may take. A new one belongs here.
LATER_CALLS = {
    *("cot", "sec", "csc", "sech", "erf", "erfc", "fmin", "fmax"),
    *("m_pi", "dolfin_pi", "m_e"),
    *("gamma", "tgamma", "Γ"),
}
