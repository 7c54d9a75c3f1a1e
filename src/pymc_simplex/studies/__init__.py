"""All that takes many fits: comparison, sensitivity and simulation."""
