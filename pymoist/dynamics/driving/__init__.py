"""Following a source of weather in time: along the sides of a box, or in the large scales of a sphere."""
