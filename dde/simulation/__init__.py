"""Integration in time, and the attractors that it finds."""
