"""Standard errors that hold whether or not the model is right."""
