"""Each row against what the model predicts for it from the other rows."""
