"""Gain conditioning: find and repair near-collinear gains."""
