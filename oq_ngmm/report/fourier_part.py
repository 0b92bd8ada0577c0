"""What the report of a Fourier model says of its response spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from oq_ngmm.base.imts import canonical_imt, central_period, parse_imt, period_of
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.imt_functions import Response, imt_function
from oq_ngmm.report.page import PageTable, percent
from oq_ngmm.report.style import BLUE, INK, ORANGE, legend_below, log_axis, panels, styled

_MAGNITUDES = {4.0: ORANGE, 5.5: INK, 7.0: BLUE}
_RRUP_KM = 20.0
_PGA_SECONDS = 0.2  # about where its power lies


def frequency_for(model: FittedModel, imt: str) -> str:
    """The fitted frequency that stands for a period of a Fourier model. Any other IMT stands for itself."""
    if (imt := canonical_imt(imt)) not in model.period_fits:
        return imt
    seconds = period_of(imt) or _PGA_SECONDS
    return min(model.imts, key=lambda each: abs(np.log((central_period(each) or 0) / seconds)))


def _scenarios(model: FittedModel) -> list[Any]:
    values = list(_MAGNITUDES), _RRUP_KM, model.records["Vs30"].median()
    return list(np.array(np.broadcast_arrays(*values), float))


def _response(model: FittedModel, imt: str) -> Response:
    function = imt_function(model, imt)
    assert isinstance(function, Response)
    return function


@styled
def plot_oscillator_weights(model: FittedModel) -> Figure:
    """Each frequency's share of the power, at a Fourier model's shortest, middle and longest period."""
    periods = list(model.period_fits)
    shown = list(dict.fromkeys([periods[0], periods[len(periods) // 2], periods[-1]]))
    hz = [parse_imt(imt).number for imt in model.imts]
    figure, axes = panels(len(shown), 3, 2.8, sharey=True)
    for imt, panel in zip(shown, axes, strict=False):
        shares = _response(model, imt).oscillators[0].shares(*_scenarios(model))
        for (mag, colour), each in zip(_MAGNITUDES.items(), shares, strict=True):
            panel.plot(hz, each, "o-", color=colour, ms=3, label=f"M {mag:g}")
        log_axis(panel, "x")
        panel.set(title=imt, xlabel="frequency, Hz")
    axes[0].set_ylabel("share of the power")
    legend_below(figure, axes[0])
    return figure


def fourier_part(model: FittedModel, info: Mapping[str, Any]) -> dict[str, Any] | None:
    """For the template. `info` is the model's summary."""
    if model.fourier is None or model.backbone is None:
        return None
    rows = []
    for imt, fit in model.period_fits.items():
        each = info["imts"][imt]
        beyond = _response(model, imt).oscillators[0].share_beyond_band(*_scenarios(model))
        sigmas = [each.get(name) for name in ("tau0", "phi0", "tau0_large", "phi0_large")]
        rows.append([imt, each["records"], fit.values["constant"], *sigmas, *map(percent, beyond[[0, -1]])])
    header = ["IMT", "records", "constant", "τ0", "φ0", "τ0 large", "φ0 large", "beyond band, M 4", "M 7"]
    return {
        "backbone": " ".join(model.backbone.text.split()),
        "scenario": f"{_RRUP_KM:g} km and {model.records['Vs30'].median():.0f} m/s",
        "figure": plot_oscillator_weights(model),
        "table": PageTable(header, rows),
    }
