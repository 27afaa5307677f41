"""What suits a forecast from an analysis: its domain, its layers, its ground and its physics."""
