"""asyncua, hardened. No other package imports it."""
