"""Sphinx's settings and extensions for `make docs`, which turns the repository's Markdown into a site."""
