"""What a reader of the advice must be told about how far to trust it."""

from instar.advice.assumptions import of_the_assumptions
from instar.advice.status import Status
from instar.inference.findings import Finding, of_the_fit
from instar.results.results import Results

_STILL_RISING = "still rises at the highest rate that the model allows"
_BEYOND_THE_RANGE = {
    "msy": f"There is no MSY: equilibrium yield {_STILL_RISING}.",
    "mey": f"There is no maximum economic yield: profit {_STILL_RISING}.",
    "f_max": f"There is no F_max: yield per recruit {_STILL_RISING}.",
    "f_0.1": "There is no F0.1 below the highest rate that the model allows.",
    "spawning_ratio": "No rate that the model allows brings spawners per recruit down to the chosen ratio.",
}
_BELOW_THE_RANGE = {
    "msy": "No fishing by the managed fleets is sustainable, so MSY is 0.",
    "mey": "No fishing makes a profit at these prices and costs.",
    "spawning_ratio": "The other fleets alone take spawners per recruit below the chosen ratio.",
}


def of_the_mode(mode: Status, results: Results, source: str) -> list[Finding]:
    points, basis, plan = mode.points, mode.basis, mode.plan
    findings = []
    analysis, what = ("sample", "sampler") if source == "posterior" else ("fit", "fit")
    if not results.summaries.get(analysis, {}).get("converged", True):
        findings.append(
            Finding("error", f"The {what} did not converge.", "Do not use this advice until it does.")
        )
    findings += of_the_fit(results, posterior=source == "posterior")
    for name, root in points.search.roots.items():
        level = "warning" if name == plan.target else "note"
        if root.end == "highest" and name in _BEYOND_THE_RANGE:
            advice = f"Its figures are those at that rate, {root.rate:.3g}."
            advice += " Set another advice.target, such as 'reference_years'." * (name == plan.target)
            findings.append(Finding(level, _BEYOND_THE_RANGE[name], advice))  # type: ignore[arg-type]
        elif root.end == "lowest" and name in _BELOW_THE_RANGE:
            findings.append(Finding(level, _BELOW_THE_RANGE[name], ""))  # type: ignore[arg-type]
    if not points.is_reached("msy_by_area"):
        findings.append(Finding("note", f"There is no MSY by area: in some area, yield {_STILL_RISING}.", ""))
    findings += of_the_assumptions(mode)
    if source == "mode":
        message = (
            "The parameters are taken as known, so there are no standard errors and risks are understated."
        )
        findings.append(Finding("warning", message, "Only future recruitment varies in the projections."))
    return findings + [Finding("note", note, "") for note in dict.fromkeys(basis.notes)]


def of_the_draws(count: int, failed: int, capped: int, clipped: int, unreached: int) -> list[Finding]:
    advice = "The covariance describes this fit poorly; `instar sample` gives better draws."
    findings = []
    if failed:
        message = f"{failed} of {count} draws gave no finite projection, and are left out of the risks."
        findings.append(
            Finding("warning", message, "Bound the parameters that can leave their sensible range.")
        )
    if capped > 0.02 * count:
        message = f"In {capped} of {count} draws the stock was too small to have supplied the past catches."
        findings.append(Finding("warning", message, advice))
    if unreached > 0.02 * count:
        message = f"In {unreached} of {count} draws the target lay beyond the rates that the model allows."
        findings.append(
            Finding("warning", message, "Their status and risks rest on the highest rate instead.")
        )
    if clipped:
        message = f"{clipped} of {count} draws fell outside the parameters' bounds, and were moved onto them."
        findings.append(Finding("warning", message, advice))
    return findings
