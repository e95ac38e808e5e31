"""Arrays, channels, codebooks, scanning, assignment, precoding and rate."""
