"""Free clusters of any family: their priors, their labels and the search for them."""
