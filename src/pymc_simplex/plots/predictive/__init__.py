"""Figures of a table against what a model simulates."""
