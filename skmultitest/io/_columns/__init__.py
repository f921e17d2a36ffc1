"""What the header and the columns of a table mean."""
