"""The forms in which a sampler takes the hybrid likelihood, and their checks."""
