"""The parts of the model's description, in the order in which an assessment tells them."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from instar.model.forms.composition_likelihoods import CompositionLikelihood
from instar.model.forms.count_likelihoods import CountLikelihood
from instar.model.forms.curves import Curve
from instar.model.forms.density_dependence import DensityResponse
from instar.model.forms.deviations import Deviations
from instar.model.forms.growth_matrices import GrowthMatrix
from instar.model.forms.increments import Increment
from instar.model.forms.likelihoods import Likelihood
from instar.model.forms.spreads import Spread
from instar.model.forms.stock_recruit import StockRecruit
from instar.model.observations.dataset import Observations
from instar.model.processes import Process
from instar.model.sections.fleets import FleetSettings
from instar.model.sections.growth import GrowthSettings
from instar.model.sections.initial import Initial
from instar.model.sections.penalties import Penalty
from instar.model.sections.reported import QuantitySettings
from instar.model.sections.reproduction import RecruitmentSettings, SpawningSettings
from instar.model.sections.seasons import SeasonSettings
from instar.model.sections.structure import Population
from instar.model.sections.transfers import MaturationSettings, TransferSettings
from instar.model.settings import Option, Settings
from instar.report.blocks import Block, Equation, Heading, Paragraph, Table
from instar.report.document.model.equations import Equations, name_of
from instar.report.document.model.phrases import Phrases, Row, listed
from instar.report.document.model.reading import ModelAsRead, Path
from instar.report.fit.wording import in_words

_MOST_UNFOLDED = 70
_MOST_NAMED = 16
_SPREAD_TERMS = {"sd": "sd²", "cv": "(cv m)²", "scale": "scale |m|", "size_cv": "(size_cv (x + m))²"}
_LIKELIHOODS: dict[type[Option], str] = {
    Likelihood: "In these likelihoods, o is an observation, p its prediction and σ its standard deviation.",
    CompositionLikelihood: "For compositions, o and p are the observed and predicted proportions in B bins, and n "
    "is the sample size. A sum is a sample's negative log-likelihood.",
    CountLikelihood: "For recaptures, o is the number that came back of N tagged animals, and p its expectation.",
}


def _table(rows: Iterable[Row], caption: str, name: str) -> Iterator[Block]:
    if rows := list(rows):
        frame = pd.DataFrame(rows, columns=["Quantity", "In this model"])
        yield Table(frame, caption, folded=len(rows) > _MOST_UNFOLDED, name=f"model-{name}")


def _counted(names: list[str], one: str, many: str) -> str:
    if len(names) == 1:
        return f"one {one}"
    return f"{len(names)} {many}" + (f" ({listed(names)})" if len(names) <= _MOST_NAMED else "")


class Description:
    def __init__(self, read: ModelAsRead) -> None:
        self._read, self._model, self._grid = read, read.model, read.model.grid
        self._phrases = Phrases(read)
        self._equations = Equations(read.under((), Option).values())

    def blocks(self) -> Iterator[Block]:
        yield Paragraph(self._structure())
        for title, part in (
            ("The year", self._year),
            ("Biology", self._biology),
            ("Spawning, recruitment and the start", self._recruitment),
            ("Fleets", self._fleets),
            ("Curves", self._curves),
            ("Data and likelihoods", self._data),
            ("The objective", self._objective),
            ("Reported quantities", self._reported),
        ):
            if found := list(part()):
                yield from (Heading(title), *found)

    def _of(self, kind: type[Option], section: str = "") -> list[Option]:
        return list(self._read.under((section,) if section else (), kind).values())

    def _rows(
        self, section: str, kind: type[Settings], label: str = "", **chosen: Iterable[str]
    ) -> Iterator[Row]:
        """Those of a section that is one table, a list of tables or tables by name."""
        found = self._read.under((section,), kind)
        for path, settings in found.items():
            own = [str(each + 1) if isinstance(each, int) else each for each in path[1:]]
            words = in_words(" ".join([label, *own]).strip())
            yield from self._phrases.of_settings(settings, path, words, **chosen)

    def _structure(self) -> str:
        grid = self._grid
        lowest, _ = grid.size_span
        classes = (
            f"{grid.shape[-1]} ages"
            if grid.by_age
            else f"{'up to ' * grid.classes_differ}{grid.shape[-1]} size classes from {lowest:g} "
            f"{self._model.settings.units.size}"
        )
        categories = _counted(
            [each.name for each in grid.categories], "category of animal", "categories of animal"
        )
        return (
            f"The model follows the numbers of animals, N, in {classes}, of which the last is a plus group. It has "
            f"{categories} and {_counted(list(grid.areas), 'area', 'areas')}, and runs from {grid.first_year} to "
            f"{grid.last_year} with {_counted(list(grid.seasons), 'season', 'seasons')} a year. It is of the general "
            "form of Punt, Huang and Maunder (2013). The chapter on parameters gives the estimates."
        )

    def _year(self) -> Iterator[Block]:
        rows = []
        seasons = self._read.under(("seasons",), SeasonSettings)
        for path, season in seasons.items():
            steps = [name_of(step) for step in self._read.under(path, Process).values()]
            length = "; ".join(
                text for _, text in self._phrases.of_quantity(season.length, (*path, "length"), "")
            )
            rows.append(
                (
                    in_words(season.name) + f" ({season.repeat} alike)" * (season.repeat > 1),
                    length if season.length is not None else "an equal share of the rest" if steps else "–",
                    ", ".join(steps) or "none",
                )
            )
        frame = pd.DataFrame(rows, columns=["Season", "Share of the year", "Steps, in order"])
        if all(season.length is None for season in seasons.values()):
            del frame["Share of the year"]
        yield Table(frame, "The order of events in a year.", name="model-seasons")
        yield Paragraph(
            "Each step turns the numbers N into N′. Size classes are l and m, areas or ages are a and b, M is "
            "natural mortality, and Δt is the step's part of the year."
        )
        steps_used = [step for step in self._of(Process) if step.option_name != "recruitment"]
        yield from self._equations.of(steps_used, "step")

    def _biology(self) -> Iterator[Block]:
        rows = list(self._rows("population", Population, but=["sizes", "categories", "areas"]))
        rows += self._growth_rows()
        rows += self._rows("maturation", MaturationSettings, "Maturation")
        rows += self._rows("transitions", TransferSettings, "Transition")
        rows += self._rows("movement", TransferSettings, "Movement")
        units = self._model.settings.units
        caption = (
            f"The biology. Sizes are in {units.size}, weights in {units.weight}, and mortality is per year."
        )
        yield from _table(rows, caption, "biology")
        yield from self._equations.of(
            self._of(Increment),
            "increment",
            "The growth matrix G comes from the increment, whose mean at size x is y, or m in its spread.",
        )
        for spread in {type(each): each for each in self._of(Spread)}.values():
            yield from self._equations.of([spread], "spread of increments")
        yield from self._variances()
        yield from self._equations.of(self._of(GrowthMatrix), "growth")
        yield from self._equations.of(
            self._of(DensityResponse),
            "density dependence",
            "Natural mortality is raised by the extra mortality × f, where b is density over its reference.",
        )

    def _growth_rows(self) -> Iterator[Row]:
        # The model's own parts have the defaults of the file's format.
        in_force = [part.settings for part in self._model.growth]
        for path, written in self._read.under(("growth",), GrowthSettings).items():
            given = written.model_dump(exclude_unset=True)
            settings = next(
                (each for each in in_force if each.model_dump(include=set(given)) == given), written
            )
            label = "Growth" if len(path) == 1 else f"Growth {int(path[1]) + 1}"
            is_given = isinstance(settings.matrix, list)
            if is_given:
                yield f"{label}, matrix", "given"
            defaults = ["shrinkage", "within_class"]
            also, but = (defaults, []) if settings.increment is not None else ([], defaults)
            yield from self._phrases.of_settings(
                settings, path, label, also=also, but=but + ["matrix"] * is_given
            )

    def _variances(self) -> Iterator[Block]:
        formulas = []
        for spread in self._of(Spread):
            terms = " + ".join(
                term for name, term in _SPREAD_TERMS.items() if name in spread.model_fields_set
            )
            formulas.append(
                f"max(minimum_sd², {terms})" if "minimum_sd" in spread.model_fields_set else terms
            )
        yield from (Equation(f"variance = {formula}") for formula in dict.fromkeys(formulas) if formula)
        if any("duration" in (part.spread_inputs or {}) for part in self._model.growth):
            yield Paragraph(
                "That is for a year's mean increment. A step of Δt years has Δt times the variance."
            )

    def _recruitment(self) -> Iterator[Block]:
        spawning = self._read.at(("spawning",), SpawningSettings) or SpawningSettings.model_construct()
        recruitment = self._read.at(("recruitment",), RecruitmentSettings)
        assert recruitment is not None
        sexes = {category.sex for category in self._grid.categories}
        is_weighted = spawning.weighting is not None
        counted = "females" if "female" in sexes and not is_weighted else "animals"
        seasons = listed(spawning.seasons or self._grid.seasons[:1])
        where = f" in {seasons}" if len(self._grid.seasons) > 1 else ""
        yield Paragraph(
            f"Spawning output is measured on mature {counted}{where} (at: {listed(spawning.at)}):"
        )
        each = "weight" if spawning.fecundity is None else "fecundity"
        yield Equation(f"S = Σ N × maturity × {each}" + " × weighting" * is_weighted)
        factors = {
            "multiplier(t)": recruitment.multiplier,
            "exp(e(t))": recruitment.deviations,
            f"r(S(t{f' − {recruitment.lag}' * bool(recruitment.lag)}) / S0)": recruitment.relation,
        }
        yield Paragraph(
            "The recruits of year t, which each recruitment step shares among sexes and sizes, are"
        )
        yield Equation(
            " × ".join(["R(t) = mean", *(name for name, given in factors.items() if given is not None)])
        )
        yield Paragraph(self._recruitment_notes(recruitment))
        yield from self._equations.of(self._of(StockRecruit), "relation, with s = S / S0 and steepness h")
        yield from self._equations.of(self._of(Initial), "start")
        if any(each.option_name == "unfished" for each in self._of(Initial)):
            yield Paragraph(
                "A is one year of all the other steps, and R the year's recruits that survive it."
            )
        rows = list(self._rows("spawning", SpawningSettings, "Spawning", but=["seasons", "at"]))
        also = ["male_share"] if {"male", "female"} <= sexes else []
        rows += self._rows("recruitment", RecruitmentSettings, "Recruitment", also=also)
        rows += self._rows("initial", Initial, "Start")
        yield from _table(rows, "Spawning, recruitment and the start.", "recruitment")

    def _recruitment_notes(self, recruitment: RecruitmentSettings) -> str:
        notes = []
        if (deviations := self._read.at(("recruitment", "deviations"), Deviations)) is not None:
            notes.append("where e(t) is the year's deviation.")
            if deviations.bias_correction:
                share = "A share of half" if deviations.bias_ramp else "Half"
                notes.append(f"{share} its variance is taken from it, as a correction for bias.")
        if recruitment.relation is None:
            notes.append("Recruitment does not depend on spawning.")
        else:
            notes.append("S0 is the spawning output with no fishing.")
        return " ".join(notes)

    def _fleets(self) -> Iterator[Block]:
        fleets = self._read.under(("fleets",), FleetSettings)
        if not fleets:
            return
        given = {name for fleet in fleets.values() for name in fleet.model_fields_set}
        yield Paragraph("A fleet catches a share s of its rate in each class, keeps r of those, and kills k:")
        yield Equation("s = selectivity" + " × vulnerability" * ("vulnerability" in given))
        kept = ["retention"] * ("retention" in given) + ["legal_share"] * bool(
            {"minimum_size", "maximum_size"} & given
        )
        yield Equation(f"r = {' × '.join(kept) or 1}")
        yield Equation("k = s (r + (1 − r) discard_mortality)")
        if "legal_share" in kept:
            yield Paragraph("The legal share is the part of a class that is within the size limits.")
        rows: list[Row] = []
        for path, fleet in fleets.items():
            rows += self._fleet_rows(fleet, path)
        rows.append(("Maximum exploitation", f"{self._model.settings.fishing.maximum_exploitation:g}"))
        yield from _table(rows, "The fleets and surveys.", "fleets")
        shared = [
            row
            for name, raw in self._model.settings.parameters.items()
            for row in self._phrases.of_quantity(raw, ("parameters", name), in_words(name))
        ]
        yield from _table(shared, "The quantities that several parts of the model share.", "shared")

    def _fleet_rows(self, fleet: FleetSettings, path: Path) -> Iterator[Row]:
        label = in_words(str(path[1]))
        if fleet.catch is not None:
            yield label, "takes its given catches exactly"
        elif fleet.effort is not None:
            yield label, "fishes at a rate of catchability × effort"
        elif fleet.rate is None:
            yield label, "a survey, which kills nothing"
        releases = {"retention", "minimum_size", "maximum_size"} & fleet.model_fields_set
        also = ["selectivity", *["discard_mortality"] * bool(releases)]
        yield from self._phrases.of_settings(fleet, path, label, also=also, but=["catch"])

    def _curves(self) -> Iterator[Block]:
        x = "size" if not self._grid.by_age else "age" if self._model.engine.lengths is None else "length"
        symbols = (
            f"Each curve gives a value y at x, which is {x} unless a table says what else the curve is of."
        )
        if x == "length":
            symbols += " Length itself is a curve of age."
        yield from self._equations.of(self._of(Curve), "curve", symbols)

    def _data(self) -> Iterator[Block]:
        rows = []
        for path, data in self._read.under(("data",), Observations).items():
            likelihood = self._read.at((*path, "likelihood"), Option)
            settings = list(
                self._phrases.of_settings(data, path, also=["catchability"], but=["likelihood", "weight"])
            )
            if likelihood is not None:
                settings += self._phrases.of_settings(likelihood, (*path, "likelihood"))
            details = ". ".join(f"{label}: {text}" for label, text in settings)
            form = "its own" if likelihood is None else name_of(likelihood)
            rows.append((in_words(str(path[1])), name_of(data), form, data.weight, details))
        if rows:
            frame = pd.DataFrame(rows, columns=["Data set", "Kind", "Likelihood", "Weight", "Settings"])
            yield Table(frame, "How each data set is fitted.", name="model-data")
        yield from self._equations.of(self._of(Observations), "data")
        for family, symbols in _LIKELIHOODS.items():
            yield from self._equations.of(self._of(family), "likelihood", symbols)

    def _reported(self) -> Iterator[Block]:
        yield from _table(
            self._rows("quantities", QuantitySettings), "The model's own reported quantities.", "reported"
        )

    def _objective(self) -> Iterator[Block]:
        parameters = self._model.parameters
        priors = [
            each.prior
            for each, free in zip(parameters.each, parameters.free, strict=True)
            if free and each.prior
        ]
        terms = {
            "−Σ weight × ln L(data)": self._model.datasets,
            "−Σ weight × ln p(e)": self._of(Deviations),
            "−Σ weight × ln p(θ)": priors,
            "+ penalties": self._of(Penalty),
        }
        if used := [term for term, present in terms.items() if present]:
            yield Paragraph("The estimates are those that minimise")
            yield Equation(" ".join(used).removeprefix("+ "))
            meanings = {
                "L": "a likelihood",
                "p(e)": "the density of deviations",
                "p(θ)": "a parameter's prior",
            }
            said = [
                f"{symbol} is {words}" for symbol, words in meanings.items() if f" {symbol}" in "".join(used)
            ]
            yield Paragraph((f"where {listed(said)}. " if said else "") + self._estimation())
        yield from self._equations.of(self._of(Deviations), "deviations")
        yield from self._equations.of(priors, "prior")
        yield from self._equations.of(self._of(Penalty), "penalty")
        rows: list[Row] = []
        for path, penalty in self._read.under(("penalties",), Penalty).items():
            label = in_words(str(path[1]))
            rows += [(label, name_of(penalty)), *self._phrases.of_settings(penalty, path, label)]
        yield from _table(rows, "The penalties.", "penalties")

    def _estimation(self) -> str:
        text = "Standard errors come from the Hessian, and those of derived quantities from the delta method."
        if np.any(self._model.parameters.column("random", bool)):
            text += " Random deviations are integrated out by the Laplace approximation."
        if self._model.settings.fishing.penalty and self._read.under(("fleets",), FleetSettings):
            text += " A further penalty applies wherever the cap on exploitation holds a fleet back."
        return text
