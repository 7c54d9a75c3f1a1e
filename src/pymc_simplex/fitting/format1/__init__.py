"""Saved regressions of format 1, which hold a formula's text and not its design."""
