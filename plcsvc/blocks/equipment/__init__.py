"""Valves and motors: equipment with two states, one of which is safe."""
