"""Forecasts from a fitted scenario, with and without policies."""
