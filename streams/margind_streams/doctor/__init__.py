"""Checks of Kafka and Redis against what the service needs, each with its remedy."""
