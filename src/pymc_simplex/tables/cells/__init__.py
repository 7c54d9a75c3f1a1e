"""What the parts' cells mean: counts, zeros, limits and gaps."""
