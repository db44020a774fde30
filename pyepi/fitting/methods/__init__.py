"""The ways to fit: the filter, least squares and ABC."""
