"""Expressions, models and their exact derivatives, and the files they are read from."""
