"""From features to clusterings."""
