"""The terms of a formula, which the location, precision, weights and presence all take."""
