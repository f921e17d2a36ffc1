"""The bytes of a file, out of their packing and within the limits."""
