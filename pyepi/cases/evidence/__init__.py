"""Measures of counts that the decisions in `meaning` go by."""
