"""One job of each command, from the user's input to its output."""
