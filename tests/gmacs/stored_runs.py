"""Writes the output that GMACS would give for a made-up stock, from the plain loops."""

from gmacs.made_up import YEARS
from gmacs.plain_loops import Loops


def write_output(stock, folder, objective=None):
    """Only some of the components are given. `gmacs.par` holds the values of `gmacs.pin`."""
    loops = Loops(stock)
    increments = loops.growth_likelihood() if stock.growth_data in (1, 4) else 0
    lines = [
        f"## GMACS Version 2.20.{stock.version}; made up",
        f"Tagging_data: 0 {loops.growth_likelihood() - increments}",
        f"Growth_data: {increments} {increments}",
        f"MMOD_data: {loops.maturity_likelihood() / 1.5} 0",
        "Summary: dataframe",
        "Year SSB log(SSB)",
        *(f"{year} {loops.mature_biomass(year):.8f} 0" for year in YEARS),
        ">EOD<",
    ]
    (folder / "Gmacsall.out").write_text("\n".join(lines), encoding="utf-8")
    heading = f"# Number of parameters = 9 Objective function value = {objective} Maximum gradient = 0\n"
    values = (folder / "gmacs.pin").read_text(encoding="utf-8")
    (folder / "gmacs.par").write_text(values if objective is None else heading + values, encoding="utf-8")
