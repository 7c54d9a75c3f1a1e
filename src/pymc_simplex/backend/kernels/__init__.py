"""Functions in machine code, and what compiles and runs them."""
