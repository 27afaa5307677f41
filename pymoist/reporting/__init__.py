"""What a person reads: the header, notices, progress and the summary."""
