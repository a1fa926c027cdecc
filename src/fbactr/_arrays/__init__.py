"""The array form of a problem, in which constant matrices stay whole, for the reduced-space method."""
