"""Points for importance sampling of a hybrid density: standard ones, mapped onto its mass."""
