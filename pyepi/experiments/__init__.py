"""Comparing policies under chance, and sweeping over values."""
