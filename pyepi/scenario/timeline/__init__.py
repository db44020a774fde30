"""What the interventions make of a scenario over time."""
