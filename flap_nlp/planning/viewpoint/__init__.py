"""What to see: the stretch of the route that one plan covers, and the look at what blocks it."""
