"""The sequencer: the one place where inputs get their order."""
