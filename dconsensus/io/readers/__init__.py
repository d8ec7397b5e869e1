"""One reader for each format. Each gives a table of cells, and leaves open what they mean."""
