"""The logistic normal with Student's tails."""
