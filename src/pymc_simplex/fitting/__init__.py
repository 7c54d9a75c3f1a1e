"""``fit`` and ``Fit``, and saving them."""
