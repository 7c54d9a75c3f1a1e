"""What is worked from a graph and its draws: predictions, effects, clusters and imputations."""
