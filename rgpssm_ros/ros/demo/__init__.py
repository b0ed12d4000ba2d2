"""The wing-rock nodes, and the flight that `rgpssm demo` makes with them."""
