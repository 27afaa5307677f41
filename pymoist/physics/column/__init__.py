"""Physics for columns too wide to hold clouds and eddies: the boundary layer, convection and rain."""
