"""The limited and the conservative transport of water and tracers."""
