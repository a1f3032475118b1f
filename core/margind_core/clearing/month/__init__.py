"""The house over a month: stress tests, the clearing fund, and the invoice."""
