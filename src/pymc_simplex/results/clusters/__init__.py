"""What a mixture says of its clusters."""
