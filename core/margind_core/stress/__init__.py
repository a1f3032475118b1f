"""Stress tests: each member's loss in a scenario, and the worst defaults."""
