"""Figures, and the two HTML reports that hold them. Each `plot_` function returns a Matplotlib figure."""

from oq_ngmm.lazy import lazy_names

__all__, __getattr__ = lazy_names(
    __name__,
    {
        "model_page": ("write_report",),
        "map_figures": ("plot_data", "plot_term"),
        "fit_figures": ("plot_hyperparameters", "plot_against_period", "plot_traces", "plot_validation"),
        "residual_figures": ("plot_variance_budget", "plot_residuals"),
        "hazard_figures": ("plot_curves", "plot_spectra", "plot_shares"),
    },
)
