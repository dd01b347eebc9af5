"""An OPC UA server for a source of tags. The controller service and the emulator both use it.

asyncua supplies the encoding, the cryptography and the standard's nodes. The channel and the
services are ours, because its own check no rights and no limits, and ignore most of what a
subscriber asks for.
"""
