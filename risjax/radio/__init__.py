"""How it is all built: the `Radio` that users fill in, and the pieces that formulas read."""
