"""How much a posterior, and what is reported from it, owe to the priors."""
