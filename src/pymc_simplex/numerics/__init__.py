"""Normalisers, samplers and moments: pure functions of arrays."""
