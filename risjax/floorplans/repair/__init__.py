"""From the linework of a drawing to a floor."""
