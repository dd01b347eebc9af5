"""The driver for Modbus TCP, serial RTU, and RTU through a gateway."""
