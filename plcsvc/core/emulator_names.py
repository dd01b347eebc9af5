"""What the emulator and the commands that look at it must agree on."""

# Every emulated unit has tags of these names beside its signals, so no signal may have one.
RESERVED_NAMES = frozenset({"True", "Reason", "Parameters", "Sensors", "Actuators", "Link"})
