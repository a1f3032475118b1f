"""Risk parameters from price history, and backtests of them."""
