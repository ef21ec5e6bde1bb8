"""Column types: from cells to numbers, times, booleans and categories."""
