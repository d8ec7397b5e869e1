"""One job from input to output: read, solve, assess, write."""
