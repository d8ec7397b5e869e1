"""One file or folder for each method of the registry, with its form in memory beside its form over blocks."""
