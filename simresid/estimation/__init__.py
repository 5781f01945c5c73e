"""From a likelihood and its regressors to estimates and their covariance."""
