"""What a run stores: sampling, records and checkpoints."""
