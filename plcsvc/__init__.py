"""A soft PLC for process control. The API for users' own laws is `plcsvc.control`."""
