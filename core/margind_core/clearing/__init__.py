"""The clearing rules: requirements, collateral, cycles, calls, fines and the daily settlement."""
