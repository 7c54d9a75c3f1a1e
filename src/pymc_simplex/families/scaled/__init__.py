"""The scaled Dirichlet: closed Gamma amounts, each with a shape and a scale of its own."""
