"""`fit`: its options, and the choice of family, α and degree correction."""
