"""The signal: one input, output, calculated value or stored value."""
