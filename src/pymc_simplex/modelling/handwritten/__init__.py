"""What can be learnt of a model that the user wrote, from its graph."""
