"""An experiment's air, in discrete hydrostatic balance."""
