"""Bond arithmetic, buckets, curves and value at risk. It knows nothing of members."""
