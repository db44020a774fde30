"""What the last days will come to, once every report is in."""
