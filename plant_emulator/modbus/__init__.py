"""The Modbus TCP face of the emulator, for a controller that has no OPC UA."""
