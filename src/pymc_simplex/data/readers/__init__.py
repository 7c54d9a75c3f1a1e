"""From a file to a DataFrame, with what its format says of the columns."""
