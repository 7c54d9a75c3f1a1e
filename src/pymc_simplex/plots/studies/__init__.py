"""Figures of what the studies return."""
