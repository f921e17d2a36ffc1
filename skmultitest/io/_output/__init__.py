"""Writing a table again, with the decisions."""
