"""The service process: what HMIs talk to."""
