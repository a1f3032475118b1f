"""Price histories on disk, and the calibrations and backtests made from them."""
