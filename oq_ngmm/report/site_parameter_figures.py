"""A term that varies with one site parameter, as a curve or as a value for each class."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oq_ngmm.base.columns import column_of
from oq_ngmm.base.counting import commonest_first
from oq_ngmm.geometry.site_values import class_name, column_with, values_of_stations
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.site_parameter import SiteParameter
from oq_ngmm.model.terms import Term
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.report.style import BLUE, INK, log_axis, panels, styled

_MOST_CLASSES = 20


def parameter_terms(model: FittedModel) -> list[tuple[Term, SiteParameter]]:
    """Those that vary with one site parameter alone, each with its axis."""
    terms = (term for term in model.spec.terms if len(term.axes) == 1 and not term.stands_for)
    return [
        (term, axis) for term in terms for axis in term.location.factors if isinstance(axis, SiteParameter)
    ]


@styled
def draw_parameter_term(model: FittedModel, imt: str, term: Term, axis: SiteParameter) -> Figure:
    """Under the weakest shaking, with one epistemic sd."""
    column = column_of(axis.parameter)
    figure, [axes] = panels(1, 1, 3.0)
    if axis.knee is None:
        classes = model.records[column_with(model.records, axis.parameter)].map(class_name)
        x = np.array(sorted(commonest_first(classes[classes != ""])[:_MOST_CLASSES]))
    else:
        recorded = pd.Series(values_of_stations(model.stations, axis.parameter)).dropna().to_numpy()
        low, high = axis.coordinates(np.array([recorded.min(), recorded.max()]))
        x = axis.knee * np.sinh(np.linspace(low, high, 61))
    middle = model.records[list(model.spec.columns)].median().to_dict()
    table = pd.DataFrame(middle | {"mag": 3.0, "Vs30": 760.0, column: x})
    mean, sd = Batch(model, table, 0, quiet=True).moments_of(imt, [term])
    if axis.knee is None:
        axes.errorbar(np.arange(len(x)), mean, sd, fmt="o", color=BLUE, capsize=3)
        axes.set_xticks(np.arange(len(x)), x, rotation=45 * (max(map(len, x)) > 4))
    else:
        axes.fill_between(x, mean - sd, mean + sd, color=BLUE, alpha=0.15, lw=0)
        axes.plot(x, mean, color=BLUE)
        axes.vlines(recorded, 0, 0.04, transform=axes.get_xaxis_transform(), color=INK, lw=0.5)
        if x[0] > 0:
            log_axis(axes, "x")
    axes.axhline(0, color=INK, lw=0.8)
    axes.set(xlabel=column, ylabel="correction of ln motion")
    return figure
