"""The engine on Kafka and Redis."""
