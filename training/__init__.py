"""`make train`: the weights of the outlook's networks, from real and simulated epidemics."""
