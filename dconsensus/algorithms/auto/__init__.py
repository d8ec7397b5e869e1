"""`auto`: the cheapest partition that a bounded search finds."""
