"""Step responses from a plant test, by kernel-regularised regression under coloured noise.

Each response is piecewise linear on knots that widen with time (`basis`), and has a Gaussian prior
that the data choose (`prior`). The noise may have any smooth spectrum (`noise`), so drift widens
the errors and does not bias the gains. `responses.fit_responses` is the way in.
"""
