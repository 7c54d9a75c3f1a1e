"""Which columns are the parts, and what confirms that."""
