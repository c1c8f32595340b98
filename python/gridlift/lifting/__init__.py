"""Lifts, the choice of cuts, and bound tightening."""
