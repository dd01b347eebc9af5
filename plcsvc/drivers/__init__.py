"""Field I/O: what fills the process image and sends its outputs."""
