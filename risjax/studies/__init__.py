"""Many rooms at once: chunks, devices, statistics and the paper's figures."""
