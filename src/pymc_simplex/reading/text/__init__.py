"""What the text of a name or a cell means."""
