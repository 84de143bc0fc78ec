"""Reads the tag that says which of the plant's operating modes is in force."""

import numpy as np
import pandas as pd

from apcopt.errors import listing, warn
from apcopt.files.histories.readings import BAD, BLANKS
from apcopt.files.histories.states import States, is_failure
from apcopt.files.tables.cells import key
from apcopt.plant.plant import Plant

NO_MODE = -1.0


def mode_numbers(values: np.ndarray, plant: Plant, states: States, tag: str) -> np.ndarray:
    """Each reading as the position of its mode in `plant.modes`. An unknown mode is bad."""
    places = {name: float(place) for place, name in enumerate(plant.modes)}
    rows, distinct = pd.factorize(values)
    found, unknown = np.full(len(distinct) + 1, np.nan), []
    for k, value in enumerate(distinct.tolist()):
        word = states.spelling(value)
        found[k] = places.get(plant.mode_named(word) or "", np.nan if key(word) in BLANKS else BAD)
        if found[k] == BAD and not is_failure(key(word)):
            unknown.append(f"'{word}'")
    if unknown:
        warn(
            f"{tag} shows modes that the plant file does not list: {listing(unknown)}. That time "
            "is not counted. Add each under modes."
        )
    return found[rows]


def is_shutdown(plant: Plant, modes: np.ndarray) -> np.ndarray:
    """Which of these positions in `plant.modes` are those of a shutdown."""
    down = [place for place, mode in enumerate(plant.modes.values()) if mode == "shutdown"]
    return np.isin(modes, down)
