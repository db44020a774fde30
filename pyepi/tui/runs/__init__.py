"""What the screen of a running scenario is made of."""
