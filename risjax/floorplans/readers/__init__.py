"""From a file to a drawing, one format at a time."""
