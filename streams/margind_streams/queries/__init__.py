"""How a console learns of an engine without running one: the worker posts a board in Redis, and answers questions there."""
