"""One HTML file in which to explore a cube, with no server and no network."""
