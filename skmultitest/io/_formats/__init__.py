"""From bytes to a table: its header, and its rows of cells."""
