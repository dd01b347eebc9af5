"""A device as a block: its status, the alarm for its loss, and its heartbeat."""
