"""The parts that a scenario is compiled into. `Plan` puts them together."""
