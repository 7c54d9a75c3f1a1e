"""From a file's loose cells to the table among them."""
