"""The checks that the branches of every kind of model must pass."""

import numpy as np
import pandas as pd

from support.synthetic import scenario


def probes(model):
    """At the best-recorded station, 2 km from it, 50 km from it, and two sites 2,000 km away."""
    station = model.stations.table.sort_values("records").iloc[-1]
    lon, lat = station.staLon, station.staLat
    sites = [(lon, lat), (lon, lat + 0.018), (lon, lat + 0.45), (lon, lat + 18), (lon + 0.3, lat + 18)]
    table = pd.DataFrame([scenario((x + 0.3, y - 0.2), (x, y), station.Vs30) for x, y in sites])
    return table.assign(Zhyp=8.0) if "Zhyp" in model.spec.columns else table


def branches_of(predicted):
    return predicted.filter(regex=r"^branch_\d+$").to_numpy()


def assert_branches_match_the_moments(model, imt, count=4000, **options):
    assert_moments_match(model, probes(model), imt, count, **options)


def assert_moments_match(model, scenarios, imt, count=4000, **options):
    """Mean, sd and correlations, each within four standard errors."""
    predicted = model.predict(scenarios, imt, branches=count, medians=False, **options)
    values, sd = branches_of(predicted), predicted.epistemic_sd.to_numpy()
    covariance = model.covariance(scenarios, imt)
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    np.testing.assert_allclose(covariance.diagonal(), sd**2, rtol=1e-6)
    assert (np.abs(values.mean(axis=1) - predicted.adjustment) < 4 * sd / np.sqrt(count)).all()
    assert (np.abs(values.std(axis=1) / sd - 1) < 4 / np.sqrt(2 * count)).all()
    assert (
        np.abs(np.corrcoef(values) - correlation) <= 4 * (1 - correlation**2) / np.sqrt(count) + 1e-9
    ).all()


def assert_branches_are_functions_of_location(model, imt):
    """Whatever the row order, the batch, the other sites, the other IMTs and the number of branches."""
    scenarios = probes(model)

    def values(rows, count, imts=imt):
        predicted = model.predict(scenarios.iloc[rows], imts, branches=count, medians=False)
        return branches_of(predicted[predicted.imt == imt])[:, :7]

    together = values([0, 1, 2, 3, 4], 7)
    np.testing.assert_allclose(values([4, 2, 2, 0], 7), together[[4, 2, 2, 0]], atol=1e-10)
    np.testing.assert_allclose(values([1], 130), together[[1]], atol=1e-10)
    np.testing.assert_allclose(
        values([3], 7, list(dict.fromkeys([*model.imts, imt]))), together[[3]], atol=1e-10
    )
    assert len(np.unique(together[0])) == 7
