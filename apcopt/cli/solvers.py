"""apcopt solvers"""

from apcopt.cli import output
from apcopt.cli.options import JsonOption, SolversFile


def command(as_json: JsonOption = False, solvers_file: SolversFile = None) -> None:
    """List the solvers that were found, and the order in which they are tried."""
    from apcopt.report.result import FORMAT
    from apcopt.report.words import Block, Table
    from apcopt.solve.registry import load_chain, solvers

    table = solvers()
    chains = {kind: list(order) for kind, order in load_chain().orders.items()}
    if as_json:
        listed = table.to_dict("records")
        output.print_json(
            {"format": FORMAT, "kind": "solvers", "solvers": listed, "chains": chains}
        )
        return
    headings = {
        "name": "Solver",
        "found": "Found",
        "kinds": "Solves",
        "detail": "Version, or why not",
    }
    blocks: list[Block] = [
        Table("", table[list(headings)].rename(columns=headings)),
        "Tried in this order, until an answer passes the check:",
        *(
            f"  {kind.upper():<5} {', '.join(order) or 'none set; name one with --solver'}"
            for kind, order in chains.items()
        ),
        "To use one alone: --solver NAME. To compare them: apcopt bench CASE.",
    ]
    output.show(blocks)
