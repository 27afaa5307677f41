"""Case files of the DEPHY common format for single-column models (Roehrig et al., version 1), in both of its forms."""
