"""Faust agents on the output topics: what the history, the notifier and the gateway share."""
