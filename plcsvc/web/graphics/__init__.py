"""Process graphics: users' drawings, reduced to what is safe to show."""
