"""What can be told from cases alone, without a scenario."""
