"""Effects that vary smoothly with time, place or any other number."""
