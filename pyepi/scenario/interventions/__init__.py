"""Interventions, as a scenario file gives them."""
