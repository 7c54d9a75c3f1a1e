"""Scealy and Wood's estimators, which need no normaliser."""
