"""Hardware in the loop: scenarios over OPC UA, between real processes."""
