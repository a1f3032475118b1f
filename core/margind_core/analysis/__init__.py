"""Questions about an engine that must not change it: why, what if, and how far to a call."""
