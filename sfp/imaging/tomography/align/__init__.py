"""Views that moved, a detector that is curved, and the row that a cone's source faces."""
