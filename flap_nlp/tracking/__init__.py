"""Detection and tracking of dynamic obstacles, from the scans alone."""
