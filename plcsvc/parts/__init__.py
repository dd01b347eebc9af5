"""What blocks share: measurements, the output stage, mode tables and interlocks. Pure."""
