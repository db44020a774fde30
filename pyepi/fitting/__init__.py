"""Comparing scenarios with reported cases, and fitting them."""
