"""A normal random intercept, integrated by adaptive quadrature."""
