"""The keys at the top level of a plant file. The manual's table of them is made from these."""

from typing import Annotated, Any

from apcopt.plant.fields import About, Fields


class TopLevel(Fields):
    """The top level of a plant file, or a workbook's sheet of settings, as it is written."""

    format: Annotated[
        Any, About("The version of the layout. A newer one is refused", default="1")
    ] = None
    name: Annotated[str, About("The name that results show", default="the file's name")] = ""
    description: Annotated[str, About("A sentence that results show")] = ""
    currency: Annotated[str, About("What the costs are in, if they are money")] = ""
    synthetic: Annotated[bool, About("`true` labels every result as made from invented data")] = (
        False
    )
    studies: Annotated[Any, About("The commands that an example is meant for")] = None
    optimizer: Annotated[
        str, About("`lp` gives up limits in the order of their ranks; `soft` penalises slacks")
    ] = "lp"
    mvs: Annotated[
        Any,
        About(
            "`{NAME: {field: value}}`, a list of names, or a table's path", default="from the gains"
        ),
    ] = None
    cvs: Annotated[Any, About("The same for the CVs", default="from the gains")] = None
    dvs: Annotated[Any, About("The same for the DVs", default="inputs named `DV_...`")] = None
    gains: Annotated[
        Any, About("The path of the [gains](#gains), or `{CV: {MV: gain}}` without the zeros")
    ]
    multipliers: Annotated[
        Any, About("A factor on each gain, written like `gains`", default="1 for each")
    ] = None
    gain_error: Annotated[
        Any, About("[How far the gains may be off](#errors-in-the-gains): a share, or one for each")
    ] = None
    dynamics: Annotated[
        Any,
        About("[Lags and delays](#dynamics), or the path of a `.mdl`", default="a `.mdl`'s curves"),
    ] = None
    history: Annotated[Any, About("[Where the history is](#the-history-and-its-clock)")] = None
    timezone: Annotated[str, About("The IANA name of the plant's zone, as `Europe/Berlin`")] = ""
    shifts: Annotated[Any, About('When shifts start, as `["06:00", "18:00"]`')] = None
    on_tag: Annotated[
        str, About("The tag of the whole controller's switch", default="`controller.on`")
    ] = ""
    states: Annotated[
        Any,
        About(
            "The site's [status words](files.md): `active: {on, off}`, "
            "`windup: {free, low, high, both}` and `quality: {good, bad}`",
            default="the usual words",
        ),
    ] = None
    mode_tag: Annotated[str, About("The tag that says which of the `modes` is in force")] = ""
    modes: Annotated[Any, About("The ideals and costs of each [mode](#modes)")] = None
    accepted: Annotated[
        Any, About("A list of [accepted clamps](#accepted-clamps), or a table's path")
    ] = None
    conditioning: Annotated[
        dict[str, Any] | None, About("The rules for [gain conditioning](condition.md)")
    ] = None
