"""Reading the dependence of natural mortality on density."""

from typing import Any

from instar.model.forms.density_dependence import DENSITY_RESPONSES
from instar.model.grid import CATEGORY, SIZE
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.expressions import Expression
from instar.model.quantities.nodes import Bound
from instar.model.rates import DensityDependence
from instar.model.settings import Key


def build_density_dependence(raw: Any, weight: Expression, key: Key, context: Context) -> DensityDependence:
    form = DENSITY_RESPONSES.parse(raw, key, context.problems)
    recipe, inputs = context.fitted_parts(form, key, ex.EVERYWHERE)
    extra, weighting = inputs.pop("extra_mortality"), inputs.pop("weighting", weight)
    reference = inputs.pop("reference", None)
    if reference is not None:
        reference = context.node(context.require_constant_over(reference, CATEGORY, SIZE))
    return DensityDependence(
        from_unfished=reference is None,
        form=Bound(recipe, {name: context.field(each) for name, each in inputs.items()}),
        extra_mortality=context.field(extra),
        weighting=context.field(weighting),
        reference=reference,
    )
