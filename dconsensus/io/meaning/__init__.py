"""What a table means: which columns are ids and inputs, and which cells are labels, missing or noise."""
