"""The part of a model's report on how it scales: with magnitude, distance and Vs30."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.nearness import FEWEST_EVENTS
from oq_ngmm.report import product_figures
from oq_ngmm.report.median_figures import draw_medians, median_curves
from oq_ngmm.report.site_parameter_figures import draw_parameter_term, parameter_terms


class Item(NamedTuple):
    """A figure under its heading, or only the words that say why there is none."""

    heading: str
    figure: Figure | None
    words: str


def _medians(model: FittedModel, imt: str) -> Item:
    heading = "Medians and branches"
    try:
        curves = median_curves(model, imt)
    except (
        Exception
    ) as error:  # the engine may be broken or missing, and the rest of the page does not need it
        return Item(heading, None, f"They are not drawn, since the model cannot be evaluated here. {error}")
    source = curves.scenarios.iloc[0]
    caption = (
        "A vertical strike-slip rupture grows about the epicentre of the largest recorded earthquake "
        f"({source['eqLon']:.2f}, {source['eqLat']:.2f}), from a depth of {source['Zhyp']:.0f} km. The site lies "
        "opposite its middle, and distances are Rjb. It has no site terms of its place, which at a real site shift "
        "the curves and widen the branches. Against distance the site moves, so path terms roughen the branches. "
        f"The strips count the recorded earthquakes near each scenario: under {FEWEST_EVENTS}, in grey, the curves "
        "are extrapolated."
    )
    if curves.ln_backbone is None:
        caption += " This model is a form, and has no backbone to stand beside."
    if curves.assumed:
        settings = ", ".join(f"{name} = {value}" for name, value in curves.assumed.items())
        caption += f" The backbone is given {settings}."
    return Item(heading, draw_medians(curves), caption)


def scaling_items(model: FittedModel, imt: str) -> Iterator[Item]:
    """The medians, then each correction of scaling that the model has."""
    yield _medians(model, imt)
    if product_figures.rupture_scaling_of(model):
        yield Item(
            "The corrections with magnitude and distance",
            product_figures.plot_scaling(model, imt),
            "What is added to the backbone's scaling, at the records' median depth, in bands of one epistemic sd. "
            "Beyond the records, in grey, it fades to nothing and its band widens.",
        )
    if product_figures.vs30_scaling_of(model):
        soil = (
            "Strong shaking fades it on soft soil, and what fades becomes unknown."
            if model.spec.nonlinear
            else "It is the same however hard the soil is shaken."
        )
        yield Item(
            "The correction with Vs30",
            product_figures.plot_vs30_scaling(model, imt),
            f"What is added to the backbone's scaling with Vs30, in bands of one epistemic sd. {soil} Ticks are the "
            "stations, and grey is beyond them.",
        )
    for term, axis in parameter_terms(model):
        if term.applies_to(imt):
            yield Item(
                f"The term on {axis.parameter}",
                draw_parameter_term(model, imt, term, axis),
                f"What {term.name} adds under weak shaking, with one epistemic sd. A site that has no "
                f"{axis.parameter} gets a mean of zero and the whole uncertainty.",
            )
