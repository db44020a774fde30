"""Populations: who there is, and who meets whom."""
