"""Mathematical programs, written as arrays of expressions, and the ways to solve them. They know nothing of grids."""
