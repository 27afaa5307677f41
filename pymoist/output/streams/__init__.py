"""The recorded files of a run: what each samples, on which schedule, and whether it averages."""
