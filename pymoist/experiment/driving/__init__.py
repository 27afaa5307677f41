"""An experiment that starts from an analysis or an earlier run, or follows one in time."""
