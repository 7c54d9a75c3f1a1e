"""What all distributions share: their rules, and the wrappers for mixtures and gaps."""
