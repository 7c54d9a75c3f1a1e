"""What distributions and builders share: priors, regression terms, gaps and hints."""
