"""The scan process, its clock, and its link to the service."""
