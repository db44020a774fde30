"""What all forecasts share: the format of the hubs, scores, a baseline and backtests."""
