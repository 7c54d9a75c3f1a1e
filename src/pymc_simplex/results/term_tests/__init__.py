"""Whether a whole term of a formula matters."""
