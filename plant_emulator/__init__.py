"""Stand-in hardware: plant models behind an OPC UA server."""
