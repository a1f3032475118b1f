"""A seeded, made-up clearing house with products like Montreal's. None of its prices or members is real."""
