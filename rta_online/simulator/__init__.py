"""A seeded ABF simulator with known F(z) and D(z)."""
