"""A network of tanks and flows, with its controller's settings and a scenario of events."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from apcopt.errors import InputError, listing, located, suggest
from apcopt.plant.fields import validate
from apcopt.plant.network_fields import (
    MOST_PARTS,
    MOST_RUN,
    Event,
    Flow,
    Settings,
    Tank,
    Tuning,
    validate_tuning,
)
from apcopt.plant.plant import Variables, named_fields

Events: TypeAlias = pd.DataFrame | Sequence[Mapping[str, Any]]


class Network:
    """Tanks, the flows between them, and what happens to them. It cannot be changed once made.

    `tanks` and `flows` have a row for each and a column for each field, or are
    {name: {field: value}}; a blank cell takes the default. `events` is a table or a list of
    {field: value}. `settings` are the other keys of a network file: name, description,
    synthetic, step and steps.
    """

    def __init__(
        self,
        tanks: Variables | None = None,
        flows: Variables | None = None,
        *,
        controller: Mapping[str, Any] | None = None,
        events: Events | None = None,
        source: Path | None = None,
        **settings: Any,
    ) -> None:
        self._source = source
        with located(source):
            self._settings = validate(Settings, settings, "the network")
            tank_rows, flow_rows = named_fields(tanks, "tanks"), named_fields(flows, "flows")
            _check_size(len(tank_rows) + len(flow_rows), self.steps)
            _check_names(tank_rows, flow_rows)
            self._tanks = {name: validate(Tank, row, f"tank '{name}'") for name, row in tank_rows}
            self._flows = {name: validate(Flow, row, f"flow '{name}'") for name, row in flow_rows}
            self._events = [
                validate(Event, row, f"event {place}")
                for place, row in enumerate(_event_rows(events), 1)
            ]
            self._controller = validate_tuning(controller)
            self._check_references()
            self._check_ways_out()

    @property
    def name(self) -> str:
        return self._settings.name

    @property
    def description(self) -> str:
        return self._settings.description

    @property
    def synthetic(self) -> bool:
        """True for made-up data, which every output then says."""
        return self._settings.synthetic

    @property
    def source(self) -> Path | None:
        """The file that the network was read from."""
        return self._source

    @property
    def step(self) -> float:
        """The length of a step, in the time unit of the flows."""
        return self._settings.step

    @property
    def steps(self) -> int:
        return self._settings.steps

    @property
    def controller(self) -> Tuning:
        return self._controller

    @property
    def tanks(self) -> pd.DataFrame:
        """A row for each tank, with defaults filled in. A missing height is infinite."""
        return self._tables["tanks"].copy()

    @property
    def flows(self) -> pd.DataFrame:
        """A row for each flow. A feed's `from` and a product's `to` are empty strings."""
        return self._tables["flows"].copy()

    @property
    def events(self) -> pd.DataFrame:
        """A row for each event. One with no end has an infinite one."""
        return self._tables["events"].copy()

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        rows = [event.filled() for event in self._events]
        # A stand-in gives the columns their types even where there are no rows.
        events = pd.DataFrame(rows or [Event(tank="-", leak=0).filled()]).iloc[: len(rows)]
        return {"tanks": _table(self._tanks), "flows": _table(self._flows), "events": events}

    @cached_property
    def actual(self) -> "Network":
        """The plant as it is: with each `true_area` and `true_delay` as its area and delay.

        It is this network itself where none differs from what the controller is told.
        """
        changes: dict[str, dict[str, Any]] = {
            name: {"area": tank.true_area}
            for name, tank in self._tanks.items()
            if tank.true_area not in (None, tank.area)
        }
        for name, flow in self._flows.items():
            if flow.true_delay not in (None, flow.delay):
                changes[name] = {"delay": flow.true_delay}
        return self.replace(changes) if changes else self

    @property
    def products(self) -> list[str]:
        """The flows that leave the network."""
        return [name for name, flow in self._flows.items() if not flow.to]

    @property
    def incidence(self) -> pd.DataFrame:
        """Rows are tanks and columns flows: 1 where the flow enters, -1 where it leaves."""
        rows = [
            [float(flow.to == tank) - float(flow.origin == tank) for flow in self._flows.values()]
            for tank in self._tanks
        ]
        return pd.DataFrame(rows, index=list(self._tanks), columns=list(self._flows))

    def distances(self, product: str) -> dict[str, int]:
        """For each tank that reaches this product, the fewest flows on the way, itself included."""
        found = {self._flows[product].origin: 1}
        queue = list(found)
        for tank in queue:
            for flow in self._flows.values():
                if flow.to == tank and flow.origin and flow.origin not in found:
                    found[flow.origin] = found[tank] + 1
                    queue.append(flow.origin)
        return found

    def replace(
        self, changes: Mapping[str, Mapping[str, Any]] | None = None, **arguments: Any
    ) -> "Network":
        """A new network with fields changed, {tank or flow: {field: value}}, or other arguments.

        `controller={...}` changes the settings that it names and keeps the rest.
        """
        tanks = {name: _given(tank) for name, tank in self._tanks.items()}
        flows = {name: _given(flow) for name, flow in self._flows.items()}
        records = tanks | flows
        for name, fields in (changes or {}).items():
            if name not in records:
                raise InputError(
                    f"'{name}' is no tank or flow of this network. {suggest(name, records)}"
                )
            records[name].update(fields)
        controller = _given(self._controller) | dict(arguments.pop("controller", None) or {})
        events = [_given(event) for event in self._events]
        kept: dict[str, Any] = {"tanks": tanks, "flows": flows, "events": events}
        kept["source"] = self._source
        return Network(controller=controller, **(_given(self._settings) | kept | arguments))

    def _check_references(self) -> None:
        for name, flow in self._flows.items():
            for way, tank in (("comes from", flow.origin), ("goes to", flow.to)):
                if tank and tank not in self._tanks:
                    raise InputError(
                        f"flow '{name}' {way} '{tank}', which is no tank. "
                        f"{suggest(tank, self._tanks)} A feed has no 'from', a product no 'to'."
                    )
        for place, event in enumerate(self._events, 1):
            kind, name = ("flow", event.flow) if event.flow else ("tank", event.tank)
            known = list(self._flows if event.flow else self._tanks)
            if name not in known:
                raise InputError(f"event {place}: '{name}' is no {kind}. {suggest(name, known)}")

    def _check_ways_out(self) -> None:
        drained = {tank for product in self.products for tank in self.distances(product)}
        trapped = [tank for tank in self._tanks if tank not in drained]
        # A dead end also traps the tanks before it; the dead end is the cause.
        origins = {flow.origin for flow in self._flows.values()}
        cause = [tank for tank in trapped if tank not in origins] or trapped
        if cause:
            names = listing(f"'{tank}'" for tank in cause)
            subject = f"tanks {names} have" if len(cause) > 1 else f"tank {names} has"
            raise InputError(
                f"{subject} no way out: no flows lead from there to a product. Add a flow "
                f"from '{cause[-1]}'; one with no 'to' is a product."
            )

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self._tanks)} tanks, {len(self._flows)} flows>"


def _check_size(parts: int, steps: int) -> None:
    if parts > MOST_PARTS:
        raise InputError(
            f"there are {parts:,} tanks and flows, and the limit is {MOST_PARTS:,}. "
            "Study the network in parts."
        )
    if parts * steps > MOST_RUN:
        raise InputError(
            f"steps × (tanks + flows) is {parts * steps:,}, and the limit is {MOST_RUN:,}. "
            f"Give at most {MOST_RUN // parts:,} steps, with a longer step."
        )


def _check_names(tanks: list[tuple[str, Any]], flows: list[tuple[str, Any]]) -> None:
    for kind, rows in (("tank", tanks), ("flow", flows)):
        if not rows:
            raise InputError(f"the network has no {kind}. List one under {kind}s.")
    for name, count in Counter(name for name, _ in tanks + flows).items():
        if count > 1:
            raise InputError(f"the name '{name}' is used twice. Give each tank and flow its own.")
        if not name.strip():
            raise InputError("a tank or a flow has no name. Give it one.")
        if name == "time":
            raise InputError("'time' names the first column of the results. Choose another name.")


def _event_rows(events: Events | None) -> Sequence[Any]:
    if isinstance(events, pd.DataFrame):
        # `Network.events` writes a missing end as infinity.
        table = events.astype(object).mask(events.isin([float("inf")]))
        return [row.dropna().to_dict() for _, row in table.iterrows()]
    if not isinstance(events, list | tuple | None):
        raise InputError(
            f"events: expected a list, found {events!r}. Start the line of each event with '- '."
        )
    return events or []


def _given(record: Any) -> dict[str, Any]:
    return record.model_dump(exclude_unset=True, by_alias=True)


def _table(records: Mapping[str, Tank | Flow]) -> pd.DataFrame:
    rows = [record.filled() for record in records.values()]
    return pd.DataFrame(rows, index=pd.Index(list(records), name="name"))
