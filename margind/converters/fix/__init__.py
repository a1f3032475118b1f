"""Trades from a FIX log: trade capture reports (35=AE) and a drop copy's execution reports (35=8)."""
