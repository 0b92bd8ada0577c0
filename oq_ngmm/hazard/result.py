"""A site study's results as tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.wording import first_few
from oq_ngmm.engine.jobs.tiles import JobSettings, Provenance
from oq_ngmm.hazard import breakdown_tables
from oq_ngmm.hazard.breakdown import Breakdown
from oq_ngmm.hazard.families import ORIGINS
from oq_ngmm.hazard.inputs import StudyInputs
from oq_ngmm.hazard.station_matches import StationMatch
from oq_ngmm.hazard.statistics import ln_motions
from oq_ngmm.hazard.steps import STEPS
from oq_ngmm.hazard.summary import SiteSummary
from oq_ngmm.prediction.future_records import COUNTS, Wait

_STEP_DECIMALS = 12  # so that a step which changes nothing is 0, and no rounding error


@dataclass(frozen=True)
class Reduction:
    """The branches that `--reduce` chose. The curves are (sites, statistics, IMTs, levels)."""

    branches: Ints
    weights: Floats
    curves: Floats
    first_curves: Floats
    """What as many branches from 1 up would give, equally weighted."""
    how_to_run: str = ""
    """What the job needs, beyond that tree, for the engine to give these curves."""


@dataclass(frozen=True)
class HazardResult:
    """What `site_hazard` returns. Each branch's curve is in hazard.h5.

    Its tables are `curves`, `uhs`, `shares`, `coverage`, `regions`, `controlling`, `matched_stations`, `steps`,
    `reduction`, `disaggregation`, `sources` and `scenarios`, as in the CSV files. `steps` is None if there is no
    ergodic curve, and the last four unless they were asked for. Ground motions are in g (cm/s for PGV), probabilities
    are for the job's investigation time, and return periods are in years.

    Attributes:
        settings: the job's IMTs, levels, quantiles, probabilities and investigation time in years.
        sites: `lon` and `lat` in degrees, `depth` in km, and `custom_site_id` if the job has one.
        branches: how many were computed.
        summaries: each site's statistics as arrays, from which the tables are made.
        about: the models, their options and the engine's version.
        reduced: the branches and weights that `reduce` chose, or None.
        warnings: the text of each that the study gave.
        records: the coordinates of the models' records, in degrees, for the map of a disaggregation.
        waits: how long the first model's stations took to record 5, 20 and 100 earthquakes, if it has dates.
        inputs: the bundles, the sites' parameters, and the command, checksums and versions that repeat the study.
    """

    settings: JobSettings
    sites: pd.DataFrame
    branches: int
    summaries: Sequence[SiteSummary]
    about: Provenance
    reduced: Reduction | None = None
    warnings: tuple[str, ...] = ()
    records: pd.DataFrame | None = None
    waits: Sequence[Wait] = ()
    inputs: StudyInputs | None = None

    @property
    def has_ergodic(self) -> bool:
        """Whether there is an ergodic curve to compare with. A form has none."""
        return bool(self.curves["ergodic"].notna().any())

    @property
    def comparisons(self) -> list[str]:
        """The columns of `curves` and `uhs` that there are to compare with: `original` and `ergodic`."""
        return ["original"] * (self.summaries[0].original is not None) + ["ergodic"] * self.has_ergodic

    @property
    def replacements(self) -> list[str]:
        """A sentence for each region in which a bundle replaced the job's own GSIMs."""
        bundles = {model["tectonic_region"]: model["bundle"] for model in self.about["models"]}
        return [
            f"In {region}, {bundles[region]} replaces the job's own {first_few(gsims, most=8)}."
            for region, gsims in self.about["replaced"].items()
        ]

    @property
    def breakdowns(self) -> list[Breakdown]:
        """Each site's hazard at its design motions, as shares in arrays."""
        return [summary.breakdown for summary in self.summaries if summary.breakdown is not None]

    @property
    def statistics(self) -> list[str]:
        """`mean`, and each fractile under the engine's name for it."""
        return ["mean", *(f"quantile-{quantile}" for quantile in self.settings.quantiles)]

    def stacked(self, name: str) -> Floats:
        """One field of every site's summary.

        Args:
            name: "curves", "errors", "ergodic", "shares", "ranges", "ranges_after" or "step_curves".

        Returns:
            An array with the sites first, and last the IMTs and then the levels or probabilities.
        """
        return np.array([getattr(summary, name) for summary in self.summaries])

    def _table(self, last: Mapping[str, Floats], columns: Mapping[str, Floats]) -> pd.DataFrame:
        """A row for each site, IMT and value of `last`, from arrays of that shape."""
        shape = next(iter(columns.values())).shape
        site, imt, _ = np.indices(shape).reshape(3, -1)
        places = self.sites.drop(columns="depth").iloc[site].reset_index(names="site_id")
        axes = {name: np.broadcast_to(values, shape).ravel() for name, values in last.items()}
        return places.assign(
            imt=np.array(self.settings.imts)[imt],
            **axes,
            **{name: each.ravel() for name, each in columns.items()},
        )

    def _by_poe(self, columns: Mapping[str, Floats]) -> pd.DataFrame:
        return self._table(
            {"poe": np.array(self.settings.poes), "return_period": self.settings.return_periods}, columns
        )

    def _named(self, values: Floats, suffix: str = "") -> dict[str, Floats]:
        return {name + suffix: values[:, index] for index, name in enumerate(self.statistics)}

    def _motions(self, curves: Floats) -> Floats:
        return np.exp(ln_motions(curves, self.settings))

    def _original(self, change: Callable[[Floats], Floats] = np.asarray) -> dict[str, Floats]:
        """The last column, so that the others keep their places."""
        return {} if self.summaries[0].original is None else {"original": change(self.stacked("original"))}

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Probabilities of exceedance, with the standard errors that come from sampling the branches."""
        columns = {"ergodic": self.stacked("ergodic")} | self._named(self.stacked("curves"))
        return self._table(
            {"level": self.settings.levels},
            columns | self._named(self.stacked("errors"), "_error") | self._original(),
        )

    @cached_property
    def uhs(self) -> pd.DataFrame:
        """Uniform hazard spectra, with standard errors. NaN where a curve does not reach the probability."""
        curves, errors = self.stacked("curves"), self.stacked("errors")
        motions = self._motions(curves)
        low, high = (
            ln_motions(curves + sign * np.nan_to_num(errors), self.settings, extrapolate=True)
            for sign in (-1, 1)
        )
        spread = motions * (high - low) / 2 if self.branches > 1 else motions * np.nan
        columns = {"ergodic": self._motions(self.stacked("ergodic"))} | self._named(motions)
        return self._by_poe(columns | self._named(spread, "_error") | self._original(self._motions))

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Where the spread among the branches comes from, and what records on site would leave of it."""
        shares, ranges = self.stacked("shares"), self.stacked("ranges")
        with np.errstate(invalid="ignore", divide="ignore"):
            shrink = 1 - np.log(ranges[:, 1]) / np.log(ranges[:, 0])
        columns = {f"{origin}_share": shares[:, index] for index, origin in enumerate(ORIGINS)}
        columns |= {"range": ranges[:, 0], "range_if_site_measured": ranges[:, 1], "shrink": shrink}
        after = self.stacked("ranges_after")
        return self._by_poe(
            columns | {f"range_after_{count}": after[:, at] for at, count in enumerate(COUNTS)}
        )

    @cached_property
    def steps(self) -> pd.DataFrame | None:
        """From the `ergodic` motion to the `mean`: what each step adds to ln motion, in their order, and the `total`.

        A step is NaN if the curve before or after it does not reach the probability.
        """
        if not self.has_ergodic:
            return None
        curves = [
            self.stacked("ergodic")[:, None],
            self.stacked("step_curves"),
            self.stacked("curves")[:, :1],
        ]
        after = ln_motions(np.concatenate(curves, axis=1), self.settings)
        changes = np.diff(after, axis=1).round(_STEP_DECIMALS) + 0.0
        return self._by_poe(
            {
                "ergodic": np.exp(after[:, 0]),
                **{step: changes[:, index] for index, step in enumerate(STEPS)},
                "total": after[:, -1] - after[:, 0],
                "mean": np.exp(after[:, -1]),
            }
        )

    @cached_property
    def _bundle_names(self) -> dict[str, str]:
        """By their checksums."""
        return {str(model["sha256"]): str(model["bundle"]) for model in self.about["models"]}

    @cached_property
    def controlling(self) -> pd.DataFrame:
        """The rupture that controls each design motion, and its sigmas in ln units beside the ergodic one."""
        motions = self._by_poe({"motion": np.array([each.motion for each in self.breakdowns])})
        return motions.join(breakdown_tables.controlling_sigmas(self.breakdowns, self._bundle_names))

    @cached_property
    def matched_stations(self) -> pd.DataFrame:
        """For each site and bundle, the site terms that it took, and its station or else the nearest."""
        rows = [
            {"site_id": site, "bundle": self._bundle_names[match.sha256], **asdict(match)}
            for site, summary in enumerate(self.summaries)
            for match in summary.stations
        ]
        return pd.DataFrame(
            rows, columns=["site_id", "bundle", *(each.name for each in fields(StationMatch))]
        )

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """The share of each design motion's mean rate that comes from ruptures that the records cover badly.

        `outside_share` is of those beyond the records, and `thin_share` of those that have under three `near_events`.
        """
        outside = np.array([each.outside for each in self.breakdowns])
        thin = np.array([each.thin for each in self.breakdowns])
        return self._by_poe({"outside_share": outside, "thin_share": thin})

    @cached_property
    def regions(self) -> pd.DataFrame:
        """Each tectonic region's share of that rate."""
        return breakdown_tables.by_name(self.settings, [each.by_region for each in self.breakdowns], "region")

    @cached_property
    def disaggregation(self) -> pd.DataFrame | None:
        """Its shares by magnitude, Rrup in km and epsilon, at the bins' middles. Empty bins are left out."""
        return self.settings.bins and breakdown_tables.by_bin(self.settings, self.breakdowns)

    @cached_property
    def sources(self) -> pd.DataFrame | None:
        """Its shares by source, the greatest first."""
        by_source = [each.by_source for each in self.breakdowns]
        return self.settings.bins and breakdown_tables.by_name(self.settings, by_source, "source")

    @cached_property
    def scenarios(self) -> pd.DataFrame | None:
        """Each design motion's mean and modal magnitude, distance and epsilon, and the rupture that controls it."""
        if (bins := self.settings.bins) is None:
            return None
        by_site = [breakdown_tables.scenarios(bins, each) for each in self.breakdowns]
        table = self._by_poe({name: np.array([each[name] for each in by_site]) for name in by_site[0]})
        return table.join(breakdown_tables.controlling_columns(self.breakdowns))

    @cached_property
    def reduction(self) -> pd.DataFrame | None:
        """The relative errors in ground motion of the reduced tree, and of as many first branches."""
        if self.reduced is None:
            return None
        full = self._motions(self.stacked("curves"))
        reduced, first = (
            self._motions(each) / full - 1 for each in (self.reduced.curves, self.reduced.first_curves)
        )
        return self._by_poe(self._named(reduced) | self._named(first, "_first"))

    def summary(self) -> dict[str, object]:
        """The study in plain values.

        Returns:
            What `hazard --json` prints.
        """
        found: dict[str, object] = {
            "branches": self.branches,
            "sites": len(self.sites),
            "realizations": len(self.settings.weights),
            "mean_of": self.settings.mean_of,
            "investigation_time": self.settings.investigation_time,
            **self.about,
            "uhs": self.uhs.to_dict("records"),
            "shares": self.shares.to_dict("records"),
            "coverage": self.coverage.to_dict("records"),
            "regions": self.regions.to_dict("records"),
            "controlling": self.controlling.to_dict("records"),
            "matched_stations": self.matched_stations.to_dict("records"),
            "warnings": list(self.warnings),
        }
        if self.steps is not None:
            found["steps"] = self.steps.to_dict("records")
        if self.scenarios is not None:
            found["scenarios"] = self.scenarios.to_dict("records")
        if self.reduced is not None:
            chosen, first = largest_errors(self)
            found["reduction"] = {
                "branches": self.reduced.branches.tolist(),
                "weights": self.reduced.weights.tolist(),
                "largest_error": chosen,
                "largest_error_of_first": first,
                "how_to_run": self.reduced.how_to_run,
            }
        return found


def largest_errors(result: HazardResult) -> list[dict[str, float]]:
    """Of each statistic's ground motion: for the reduced tree, and then for as many first branches."""
    assert result.reduction is not None
    largest = result.reduction.select_dtypes("number").abs().max()
    return [{name: float(largest[name + end]) for name in result.statistics} for end in ("", "_first")]
