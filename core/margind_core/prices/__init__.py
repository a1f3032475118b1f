"""Prices as events: ticks, overrides and settlement prices, their alerts, and restating a close."""
