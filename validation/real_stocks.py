"""Three real assessments, and the strategies that are tried on them. Every setting of a strategy is assumed."""

from pathlib import Path

from comparison import CASES

import instar
from instar.gmacs.importer import convert
from instar.inputs.documents import dump_toml

# ASSUMED: the target of CRA 3 is its exploitable biomass of 1974 to 1979.
_CRA3_ADVICE = {
    "fleets": ["legal"],
    "biomass": "exploitable_biomass",
    "target": "reference_years",
    "reference_years": "1974-1979",
    "years": {"fishing": "2014-2018"},
}
_PLATEAU = {
    "rule": "catch_rate_plateau",
    "data": "cpue",
    "years": 1,
    "catch": 260,
    "zero_at": 0.4,
    "plateau_from": 1.25,
    "plateau_to": 2,
}
_ASSESSED = {"assessment": "usual"}
STRATEGIES = {
    "smbkc": {
        "federal": _ASSESSED | {"rule": "acceptable_catch"},
        "state": _ASSESSED | {"rule": "State rule"},
    },
    "bbrkc": {
        f"buffer of {buffer:.0%}": _ASSESSED | {"rule": {"rule": "overfishing_limit", "buffer": buffer}}
        for buffer in (0.1, 0.25)
    },
    "cra3": {
        "catch rate": {"rule": _PLATEAU},
        "assessed": _ASSESSED | {"rule": {"rule": "sliding_rate", "closed_below": 0.2}},
    },
}


def fitted(stock, folder):
    """The folder of the stock's fit, which is made only once."""
    out = Path(folder).resolve() / stock / "fit"
    if not out.exists():
        if stock == "cra3":
            model = instar.load_model(Path(__file__).with_name("models") / "rock-lobster-cra3.toml")
            model = model.changed({"advice": _CRA3_ADVICE})
        else:
            model = convert(CASES / stock / "gmacs").model.changed({"units.weight": "t"})
        instar.write_results(instar.fit(model), out)
    return out


def study(stock, folder, years, strategies=None):
    """The file of a study in which the stock's future is like its past."""
    document = {
        "format": 2,
        "name": instar.load_results(fitted(stock, folder)).title,
        "operating_model": {"fit": "fit", "future": "like_the_past"},
        "management": {"years": years},
        "assessments": {"usual": {"fit": "fit"}},
        "strategies": strategies or STRATEGIES[stock],
    }
    file = fitted(stock, folder).with_name("study.toml")
    file.write_text(dump_toml(document), encoding="utf-8")
    return file
