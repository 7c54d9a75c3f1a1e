"""A module for each kind of file. ``files`` chooses among them by content."""
