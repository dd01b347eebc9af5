"""The engine and the contracts that it knows: blocks, ports, sources and alarms. Pure."""
