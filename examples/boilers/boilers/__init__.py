"""Share a steam demand among boilers. The boilers are synthetic."""
