"""The `town` population: individuals with ages, in households and overlapping places."""
