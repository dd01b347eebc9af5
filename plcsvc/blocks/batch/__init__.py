"""A batch unit under learning control: its sequence, its records and its memory."""
