"""The live service as a person runs it: its HTTP side, and day folders to and from Kafka."""
