"""The ordered record that the engine is a function of, and how raw lines become part of it."""
