"""`instar lengths`."""

from typing import Annotated

import typer

from instar.cli.csa import (
    Decimal,
    Encoding,
    FixedSeed,
    OptionalOut,
    Sheet,
    TableFile,
    check_out,
    conclude,
    option,
)
from instar.cli.shell import AsJson, running
from instar.inputs.problems import refuse

Pair = tuple[float, float] | None
Where = Annotated[list[str] | None, option("Use only these rows; may be repeated.", "COLUMN=VALUE")]


def lengths(
    method: Annotated[
        str,
        typer.Argument(metavar="METHOD", help="catch-curve, cumulative, seasonal, beverton-holt or cohort."),
    ],
    table: TableFile,
    linf: Annotated[float, option("Von Bertalanffy asymptotic length, in the table's unit.")],
    k: Annotated[float, typer.Option("--k", metavar="X", help="Von Bertalanffy growth rate, per year.")],
    t0: Annotated[float | None, option("catch-curve: age at length zero; only shifts the plot.")] = None,
    natural_mortality: Annotated[
        float | None, option("M per year: needed by cohort; gives F otherwise.")
    ] = None,
    classes: Annotated[
        Pair, option("Lower edges of a regression's first and last class.", "FIRST LAST")
    ] = None,
    amplitude: Annotated[float | None, option("seasonal: the swing in growth rate, 0 to 1.")] = None,
    winter_point: Annotated[float | None, option("seasonal: when growth is slowest, 0 to 1.")] = None,
    full_size: Annotated[float | None, option("beverton-holt: the length of full selection.")] = None,
    l50: Annotated[float | None, option("beverton-holt: the length of 50% selection instead.")] = None,
    terminal_exploitation: Annotated[float | None, option("cohort: F/Z in the last class.")] = None,
    plus_group: Annotated[float | None, option("cohort: merge the classes from this length up.")] = None,
    exact: Annotated[bool, typer.Option("--exact", help="cohort: solve the catch equation.")] = False,
    length_weight: Annotated[Pair, option("cohort: weight = A length^B, for biomass.", "A B")] = None,
    class_width: Annotated[float | None, option("For binning single measurements.")] = None,
    labels: Annotated[str | None, option("What a class's one figure is.", "lower|midpoint")] = None,
    where: Where = None,
    sample_size: Annotated[int | None, option("Animals measured, if the counts are raised.", "N")] = None,
    seed: FixedSeed = 1,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    out: OptionalOut = None,
    as_json: AsJson = False,
) -> None:
    """Mortality from a length distribution, assuming equilibrium.

    TABLE has the columns length_lower, length_upper and count; or a column for each class; or one row an
    animal under length.
    """
    with running(as_json) as run:
        from instar.data_poor.length_settings import METHODS
        from instar.data_poor.lengths import length_analysis
        from instar.inputs.tables import read_table

        check_out(run, out, "lengths")
        results = length_analysis(
            method,
            read_table(table, sheet=sheet, encoding=encoding, decimal=decimal),
            linf=linf,
            k=k,
            t0=t0,
            natural_mortality=natural_mortality,
            classes=classes,
            amplitude=amplitude,
            winter_point=winter_point,
            full_size=full_size,
            l50=l50,
            terminal_exploitation=terminal_exploitation,
            plus_group=plus_group,
            exact=exact,
            length_weight=length_weight,
            class_width=class_width,
            labels=labels,
            where=conditions(where or []),
            sample_size=sample_size,
            seed=seed,
        )
        summary = results.summaries["lengths"]
        run.say(f"{results.title}: {METHODS[method]}")
        run.table(["", "estimate", "se", "2.5%", "97.5%"], results.tables["parameters"].to_numpy().tolist())
        if method == "cohort":
            columns = ["length_lower", "count", "numbers", "f"]
            run.say()
            run.table(columns, results.tables["lengths_classes"][columns].to_numpy().tolist())
        usable = all(finding["level"] != "error" for finding in summary["findings"])
        conclude(run, results, summary, out, converged=usable)


def conditions(pairs: list[str]) -> dict[str, str]:
    wanted = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals or column in wanted:
            raise refuse("--where", f"found '{pair}', but expected COLUMN=VALUE, once for each column.")
        wanted[column] = value
    return wanted
