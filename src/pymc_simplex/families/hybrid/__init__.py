"""The hybrid model and the truncated normal (Scealy and Wood, 2023)."""
