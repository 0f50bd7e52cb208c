"""`instar growth`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from instar.cli.csa import Decimal, Encoding, OptionalOut, Sheet, check_out, conclude, option
from instar.cli.lengths import Pair, Where, conditions
from instar.cli.shell import AsJson, running
from instar.inputs.problems import refuse


def _flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def growth(
    table: Annotated[Path, typer.Argument(metavar="TAGS", help="A CSV, TSV or Excel file.")],
    curve: Annotated[
        str | None,
        option("francis (the default), von_bertalanffy, schnute, inverse_logistic, linear, ...", "NAME"),
    ] = None,
    sizes: Annotated[
        Pair, option("The two sizes whose annual increments are estimated.", "SMALL LARGE")
    ] = None,
    transition_size: Annotated[
        float | None, option("francis: above this, growth fades without ending.")
    ] = None,
    variability: Annotated[bool, _flag("--variability", "Add an sd in proportion to the increment.")] = False,
    measurement_sd: Annotated[float | None, option("The known sd of the error in an increment.")] = None,
    seasonal: Annotated[bool, _flag("--seasonal", "Let growth vary with the time of year.")] = False,
    bias: Annotated[bool, _flag("--bias", "Estimate a bias in measured increments.")] = False,
    outliers: Annotated[bool, _flag("--outliers", "Estimate a share of wild records.")] = False,
    negative_mean: Annotated[
        float | None, option("With --variability: stands for a negative mean increment.")
    ] = None,
    maturity: Annotated[
        bool, _flag("--maturity", "Fit an ogive to the columns size and mature instead.")
    ] = False,
    group: Annotated[
        str | None, option("Fit each value of this column, such as sex, apart.", "COLUMN")
    ] = None,
    where: Where = None,
    day_first: Annotated[
        bool | None, _flag("--day-first/--month-first", "If the dates leave it open.")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    out: OptionalOut = None,
    as_json: AsJson = False,
) -> None:
    """A growth curve from tag returns, or a maturity ogive.

    TAGS has the columns release_size and recapture_size, and years_at_liberty or release_date and
    recapture_date.
    """
    with running(as_json) as run:
        from instar.data_poor.common import flag
        from instar.data_poor.growth import fit_growth
        from instar.data_poor.maturity import fit_maturity
        from instar.inputs.tables import read_table

        options: dict[str, Any] = {
            "curve": curve,
            "sizes": sizes,
            "transition_size": transition_size,
            "variability": variability or None,
            "measurement_sd": measurement_sd,
            "seasonal": seasonal or None,
            "bias": bias or None,
            "outliers": outliers or None,
            "negative_mean": negative_mean,
            "day_first": day_first,
        }
        given = {name: value for name, value in options.items() if value is not None}
        if maturity and given:
            raise refuse(", ".join(map(flag, given)), "this is for growth, and does not go with --maturity.")
        check_out(run, out, "growth")
        source = read_table(table, sheet=sheet, encoding=encoding, decimal=decimal)
        run.progress("Fitting")
        analysis: Any = fit_maturity if maturity else fit_growth
        results = analysis(source, group=group, where=conditions(where or []), **given)
        (summary,) = results.summaries.values()
        columns = ["group", "name", "estimate", "se"]
        run.table(columns, results.tables["parameters"][columns].to_numpy().tolist())
        run.say()
        for line in summary["model_file"].splitlines():
            run.say(line)
        run.say()
        conclude(run, results, summary, out, converged=summary["converged"])
