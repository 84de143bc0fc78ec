"""From a plant test, or from past limit moves, to a model."""
