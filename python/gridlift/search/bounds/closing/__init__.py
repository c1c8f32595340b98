"""Closes a node that has no binary left to split on."""
