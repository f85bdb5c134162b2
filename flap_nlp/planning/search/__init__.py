"""Where to go: weighted A* on a lattice over the map, and the route that is kept between searches."""
