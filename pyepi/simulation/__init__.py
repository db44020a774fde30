"""From a scenario to runs, and from runs to results in memory or on disk."""
