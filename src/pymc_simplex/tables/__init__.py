"""From a DataFrame to a checked ``Table``. ``prepare`` names the steps."""
