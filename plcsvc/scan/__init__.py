"""The scan process: its clock, its scan groups, and its messages to the service."""
