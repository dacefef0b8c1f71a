"""Branches of equilibria and periodic orbits, and curves of their bifurcations."""
