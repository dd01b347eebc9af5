"""A control loop: a measurement, a setpoint, a choice of laws, and an output."""
