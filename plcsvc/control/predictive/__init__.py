"""Linear predictive control, for the law `predictive` and for an `[mpc.NAME]` block."""
