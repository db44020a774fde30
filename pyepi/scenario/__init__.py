"""Scenarios: their schema, their files, and what holds on each day."""
