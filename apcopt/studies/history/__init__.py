"""What was read from a history, for a person to check before trusting a study of it."""
