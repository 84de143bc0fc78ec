"""No answer is believed until it has passed the optimality check."""
