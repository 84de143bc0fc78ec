"""What an optimum says of its neighbours: one-sided shadow prices, ties and rays."""
