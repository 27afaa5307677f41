"""From text to an Experiment: case files, scripts, soundings and settings."""
