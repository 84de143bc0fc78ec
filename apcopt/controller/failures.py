"""The runner's errors, said in terms of a plant's MVs and limits."""

import pandas as pd

from apcopt.errors import InfeasibleError, UnboundedError, listing, ways


def reworded(error: Exception, limits: pd.DataFrame, row_names: list[str]) -> Exception:
    """`row_names` are the model's constraints for the rows of `limits`."""
    if isinstance(error, InfeasibleError):
        labels = dict(zip(row_names, limits.name + " " + limits.side, strict=True))
        members = [name for name in error.conflict if not name.startswith(("gain[", "slack["))]
        names = listing((labels.get(name, name) for name in members), 8)
        words = f"these cannot all hold: {names}. Relax one of them." if members else str(error)
        return InfeasibleError(words, error.conflict)
    if not (rates := unbounded_mvs(error, limits)):
        return error
    first, rate = next(iter(rates.items()))
    return UnboundedError(
        f"the problem is unbounded: the cost falls for ever as {ways(rates)}. "
        f"Give {first} a {'high' if rate > 0 else 'low'} limit, or check the sign of its cost.",
        getattr(error, "ray", {}),
    )


def unbounded_mvs(error: Exception, limits: pd.DataFrame) -> dict[str, float]:
    """The MVs in the recession direction of an unbounded problem, with their rates."""
    ray = getattr(error, "ray", {})
    return {name: ray[f"mv[{name}]"] for name in limits.name if f"mv[{name}]" in ray}
