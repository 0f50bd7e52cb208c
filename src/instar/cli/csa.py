"""`instar csa`, and the options and ending that it shares with `instar lengths`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from instar.cli.shell import AsJson, Run, running

if TYPE_CHECKING:
    from instar.results.results import Results


def option(help: str, metavar: str = "X") -> Any:
    return typer.Option(help=help, metavar=metavar)


TableFile = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, TSV or Excel file.")]
OptionalOut = Annotated[
    Path | None, typer.Option("--out", "-o", metavar="DIR", help="Save tables and a report in this folder.")
]
Sheet = Annotated[str | None, option("The sheet, if a workbook has several.", "NAME")]
Encoding = Annotated[str | None, option("The table's encoding, if it is misread.", "NAME")]
Decimal = Annotated[str | None, option("The decimal mark, if the table leaves it open.", "MARK")]
FixedSeed = Annotated[int, option("The same seed gives the same results.", "N")]


def csa(
    table: TableFile,
    stages: Annotated[
        int | None, option("2, or 3 with pre-recruits (default: all in the table).", "N")
    ] = None,
    natural_mortality: Annotated[float | None, option("M per year, where no column gives it.")] = None,
    catch_timing: Annotated[
        float | None, option("Years from survey to mid-fishery, where no column gives it.")
    ] = None,
    moult_probability: Annotated[
        float | None, option("The chance that a pre-recruit moults in a year.")
    ] = None,
    recruit_catchability: Annotated[float, option("Relative to post-recruits.")] = 1.0,
    recruit_weight: Annotated[float, option("Multiplies recruit residuals before squaring.")] = 1.0,
    pre_recruit_weight: Annotated[float, option("Multiplies pre-recruit residuals before squaring.")] = 1.0,
    offset: Annotated[float, option("Added to indices before taking logarithms.")] = 0.001,
    first_year: Annotated[int | None, option("Leave out earlier years.", "YEAR")] = None,
    last_year: Annotated[int | None, option("Leave out later years.", "YEAR")] = None,
    bootstrap: Annotated[int, option("Replicates for bootstrap intervals.", "N")] = 0,
    bootstrap_sd: Annotated[float | None, option("The error to simulate (default: the residual sd).")] = None,
    monte_carlo: Annotated[int, option("Replicates of each scenario of a simulation test.", "N")] = 0,
    tags: Annotated[
        Path | None, option("Estimate the moult probability from these returns.", "TABLE")
    ] = None,
    pre_recruit_sizes: Annotated[
        tuple[float, float] | None, option("With --tags: the lengths of pre-recruits.", "FROM TO")
    ] = None,
    moult_increments: Annotated[
        tuple[float, float, float] | None,
        option("With --tags: growth up to A is no moult, above B a moult, above C two.", "A B C"),
    ] = None,
    seed: FixedSeed = 1,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    out: OptionalOut = None,
    as_json: AsJson = False,
) -> None:
    """Catch-survey analysis: abundance from a survey and the catch.

    TABLE has the columns year, recruits, post_recruits and catch (in numbers), and optionally pre_recruits,
    catch_timing and natural_mortality.
    """
    with running(as_json) as run:
        from instar.data_poor.csa import catch_survey_analysis
        from instar.inputs.tables import read_table

        check_out(run, out, "csa")
        source = read_table(table, sheet=sheet, encoding=encoding, decimal=decimal)
        if bootstrap or monte_carlo:
            run.progress("Fitting, with simulated replicates")
        results = catch_survey_analysis(
            source,
            tags=tags,
            stages=stages,
            natural_mortality=natural_mortality,
            catch_timing=catch_timing,
            moult_probability=moult_probability,
            recruit_catchability=recruit_catchability,
            recruit_weight=recruit_weight,
            pre_recruit_weight=pre_recruit_weight,
            offset=offset,
            first_year=first_year,
            last_year=last_year,
            bootstrap=bootstrap,
            bootstrap_sd=bootstrap_sd,
            monte_carlo=monte_carlo,
            seed=seed,
            pre_recruit_sizes=pre_recruit_sizes,
            moult_increments=moult_increments,
        )
        summary = results.summaries["csa"]
        _say_estimates(run, results)
        conclude(run, results, summary, out, converged=summary["converged"])


def _say_estimates(run: Run, results: "Results") -> None:
    summary = results.summaries["csa"]
    years = f"{summary['first_year']}-{summary['last_year']}"
    run.say(f"{results.title}: {summary['stages']}-stage catch-survey analysis, {years}")
    if summary["converged"]:
        keys = ["estimate", "se", "lower", "upper"]
        rows = results.tables["parameters"][["name", *keys]].to_numpy().tolist()
        rows += [
            [f"{name} in {summary['last_year']}", *map(final.get, keys)]
            for name, final in summary["final"].items()
        ]
        if "moulting" in summary:
            rows.append(
                ["moult probability", summary["moult_probability"], summary["moulting"]["se"], None, None]
            )
        run.table(["", "estimate", "se", "2.5%", "97.5%"], rows)
        run.say(
            f"Sum of squares {summary['ssq']:.5g} on {summary['df']} df. Intervals: {summary['intervals']}."
        )
    if "csa_monte_carlo" in results.tables:
        columns = ["stages", "observation_sd", "correlation", "process_sd", "converged", "q_bias", "q_sd"]
        table = results.tables["csa_monte_carlo"].reindex(columns=columns)
        run.say("Monte Carlo test, on simulated data:")
        run.table(columns, [[f"{round(cell, 2):g}" for cell in row] for row in table.to_numpy()])


def check_out(run: Run, out: Path | None, command: str) -> None:
    """Find out before the work whether its results can be saved."""
    if out is not None:
        run.claim(out, command)


def conclude(
    run: Run, results: "Results", summary: dict[str, Any], out: Path | None, converged: bool
) -> None:
    """Give the warnings, and save the results if a folder was named."""
    for finding in summary["findings"]:
        run.warn(f"{finding['level'].capitalize()}: {finding['message']} {finding['advice']}".rstrip())
    saved = {}
    if out is None:
        run.say("Add --out DIR for the tables and a report with plots.")
    else:
        saved = {"results": out.resolve(), "report": run.save(results, out)}
        run.say(f"Report: {saved['report']}")
    run.finish(summary | saved, converged=converged)
