"""A PyTensor graph to a native value and gradient. It knows no model."""
