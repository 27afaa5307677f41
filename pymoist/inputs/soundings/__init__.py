"""Sounding files."""
