"""Three ways to the cells of a radio map: by sight, by tiles of rays, and cell by cell."""
