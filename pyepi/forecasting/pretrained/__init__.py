"""Neural networks that were trained once, on many epidemics. `training/` makes their weights."""
