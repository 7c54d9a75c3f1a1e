"""Mode search, sampling, estimators and tests of hypotheses."""
