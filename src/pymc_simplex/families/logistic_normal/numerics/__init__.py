"""The logistic normal on arrays: covariances and integrals."""
