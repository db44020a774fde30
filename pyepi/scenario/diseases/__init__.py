"""Diseases: the presets, those that users spell out, and the graph that each becomes."""
