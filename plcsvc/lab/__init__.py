"""Work at the desk: scenarios, metrics, plots, and the papers reproduced."""
