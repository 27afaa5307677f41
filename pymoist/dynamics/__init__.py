"""The forcing and the implicit step."""
