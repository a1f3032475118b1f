"""A Kafka and a Redis on this machine, for `margind dev` and the tests."""
