"""Is this question possible? The checks at the public edge."""
