"""What an optimum says of its neighbours: prices, ties and rays."""
