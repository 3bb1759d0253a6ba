"""The trained part of the depth estimator."""
