"""Paying and delivering: the daily instruction, fines, deliveries and their netting, and invoices."""
