"""A fit as one HTML page, to send to a colleague."""
