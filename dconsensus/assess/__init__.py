"""What to trust in a consensus: figures by item, cluster and input, and lower bounds on the cost."""
