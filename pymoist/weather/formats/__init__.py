"""From files and Datasets to a catalogue of their variables."""
