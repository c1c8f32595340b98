"""gridlift."""
