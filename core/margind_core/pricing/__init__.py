"""Option values: Black-Scholes, Black-76, Barone-Adesi-Whaley, a binomial tree, and implied volatility."""
