"""What follows from F(z) and D(z), and the cross-checks on them."""
