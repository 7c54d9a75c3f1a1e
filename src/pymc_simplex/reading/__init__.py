"""From a file, a long table or any other input to a DataFrame with a row for each sample."""
