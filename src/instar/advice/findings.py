"""What a reader of the advice must be told about how far to trust it."""

from instar.forecast.reference_points import ReferencePoints
from instar.forecast.solving import Root
from instar.inference.convergence import Finding
from instar.results.results import Results

_RECRUITMENT_GAP = 0.1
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


def of_the_mode(
    points: ReferencePoints, roots: dict[str, Root], results: Results, source: str
) -> list[Finding]:
    stock, basis, plan = points.stock, points.basis, points.plan
    findings = []
    analysis, what = ("sample", "sampler") if source == "posterior" else ("fit", "fit")
    if not results.summaries.get(analysis, {}).get("converged", True):
        findings.append(
            Finding("error", f"The {what} did not converge.", "Do not use this advice until it does.")
        )
    for name, root in roots.items():
        level = "warning" if name == plan.target else "note"
        if root.end == "highest" and name in _BEYOND_THE_RANGE:
            advice = f"Its figures are those at that rate, {root.rate:.3g}."
            advice += " Set another advice.target, such as 'reference_years'." * (name == plan.target)
            findings.append(Finding(level, _BEYOND_THE_RANGE[name], advice))  # type: ignore[arg-type]
        elif root.end == "lowest" and name in _BELOW_THE_RANGE:
            findings.append(Finding(level, _BELOW_THE_RANGE[name], ""))  # type: ignore[arg-type]
    if not stock.related and plan.target in ("msy", "mey"):
        message = (
            "The model has no stock-recruit relation, so the target assumes that recruitment never falls."
        )
        ratio = stock.steady(points.target.rate)["spawners"] / stock.unfished["spawners"]
        advice = f"It leaves {ratio:.0%} of unfished spawners per recruit."
        findings.append(
            Finding("warning" if ratio < plan.settings.spawning_ratio else "note", message, advice)
        )
    if not stock.related and basis.years.recruitment is None:
        ratio = stock.mean("recruitment", basis.resampled_years) / stock.unfished["recruitment"]
        if abs(ratio - 1) > _RECRUITMENT_GAP:
            message = (
                f"Recruitment in {basis.describe(basis.resampled_years)} averaged {ratio:.0%} of the "
                "model's mean, on which the reference points rest."
            )
            findings.append(
                Finding("warning", message, "To rest them on chosen years, set advice.years.recruitment.")
            )
    if source == "mode":
        message = (
            "The parameters are taken as known, so there are no standard errors and risks are understated."
        )
        findings.append(Finding("warning", message, "Only future recruitment varies in the projections."))
    return findings + [Finding("note", note, "") for note in dict.fromkeys(basis.notes)]


def of_the_draws(count: int, failed: int, capped: int, clipped: int) -> list[Finding]:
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
    if clipped:
        message = f"{clipped} of {count} draws fell outside the parameters' bounds, and were moved onto them."
        findings.append(Finding("warning", message, advice))
    return findings
