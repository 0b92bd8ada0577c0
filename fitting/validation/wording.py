"""Scores in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass

from oq_ngmm.fitting.validation.scores import Gain, Scores, errors_by_chance
from oq_ngmm.geometry.shaking import STRONG

WITHOUT_OUTLIERS = "The outliers are left out of the held-out records too, which flatters every score."
FLATTERED = "A backbone that was itself fitted to these events is flattered: they are not new to it."

_NEW = {
    "event": "new events",
    "station": "new stations",
    "place": "events in new places",
    "magnitude": "larger events",
}


@dataclass(frozen=True)
class Subset:
    """The words for some records that are scored apart."""

    name: str
    condition: str
    counts: str
    """With places for their `records` and `events`."""
    absence: str


def from_magnitude(name: str, magnitude: float) -> Subset:
    """The events from a magnitude up."""
    condition = f"M ≥ {magnitude:g}"
    return Subset(
        name, condition, f"{{events:,}} of {condition}", f"No held-out event reaches M {magnitude:g}"
    )


STRONG_SHAKING = Subset(
    "strong shaking on soft soil",
    f"shaking index > {STRONG:g}",
    "{records:,} records of {events:,} events",
    f"No held-out record is known to have a shaking index above {STRONG:g}",
)


def _named(baseline: str) -> str:
    return "the backbone" if baseline == "backbone" else baseline


def _with_error(value: float, error: float | None, digits: int = 4) -> str:
    return f"{value:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")


def gain_sentence(model: str, baseline: str, by: str, found: Gain, subset: Subset | None = None) -> str:
    """A gain on all held-out records, or on a subset."""
    if model == baseline and not found["rmse"] and not found["log_score"]:
        return f"The model is the {baseline} baseline itself."
    what = _NEW[by] if subset is None else f"{_NEW[by]} ({subset.condition})"
    other = _named(baseline)
    claim = {
        "gain": f"{model} predicts {what} better than {other}, and the gain is real",
        "loss": f"{model} predicts {what} worse than {other}, and the loss is real",
        "none": f"{model} shows no real gain over {other} on {what}",
    }[found["verdict"]]
    rmse = f"{_with_error(abs(found['rmse']), found['rmse_se'])} {'lower' if found['rmse'] > 0 else 'higher'}"
    if (score := found["log_score"]) is None:
        return f"{claim}: its rmse is {rmse}."
    how = f"{_with_error(abs(score), found['log_score_se'])} {'better' if score > 0 else 'worse'}"
    return f"{claim}: its rmse is {rmse}, and its log score {how}."


def _slope_clause(value: float, error: float | None, events: int) -> str:
    clause = f"; their residuals follow its terms with a slope of {_with_error(value, error, 2)}"
    if error is None:
        return clause
    margin = errors_by_chance(events) * error
    if value + margin < 1:
        finding = "carry over only in part" if value > margin else "may not carry over at all"
        return f"{clause}, not 1, so the terms {finding}"
    if value - margin > 1:
        return f"{clause}, not 1, so the terms are too weak for them"
    return f"{clause}, which {'agrees with 1' if value > margin else 'cannot be told from 0, nor from 1'}"


def subset_sentence(
    model: str, subset: Subset, found: Mapping[str, Scores], slope: tuple[float | None, float | None]
) -> str:
    """The one sentence on a subset. `found` has its scores by contender, if it has any records."""
    if not found:
        return f"{subset.absence}, so nothing here shows how {model} does for {subset.name}."
    ours = found["model"]
    claims = []
    for baseline in ("backbone" if "backbone" in found else "ergodic", "station"):
        if baseline != model:
            verb = "beats" if found[baseline]["model_gain"]["verdict"] == "gain" else "does not beat"
            claims.append(
                f"{verb} {_named(baseline)} (rmse {ours['rmse']:.3f} against {found[baseline]['rmse']:.3f})"
            )
    value, error = slope
    ending = "" if value is None else _slope_clause(value, error, ours["events"])
    return f"For {subset.name} ({subset.counts.format(**ours)}), {model} {' and '.join(claims)}{ending}."


FOURIER = (
    "The model's terms are fitted to the Fourier spectra, and it is scored on the response spectra. Each fold is "
    "withheld from both, and has its own constants and sigmas. The baselines are fitted to the response spectra."
)
