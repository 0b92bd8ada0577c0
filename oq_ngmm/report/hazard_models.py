"""What a study's report says of its bundles: their records, their models, their scores and their faults."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from oq_ngmm.base.wording import counted_as, first_few, in_a_sentence
from oq_ngmm.hazard.inputs import StudiedBundle, StudyInputs, TreeEntry
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.imt_functions import imt_function
from oq_ngmm.report.page import PageTable, base_of
from oq_ngmm.report.validation_part import subset_part, validation_cautions, validation_table


def _imts_read(bundle: StudiedBundle, imts: Sequence[str]) -> list[str]:
    """Those with records, on which a job's IMTs rest."""
    functions = [
        imt_function(bundle.model, imt, each.options.averaging) for each in bundle.entries for imt in imts
    ]
    read = {name for function in functions for name in (*function.weights, *function.of_records.weights)}
    return [imt for imt in bundle.model.all_fits if imt in read]


def component_sentences(inputs: StudyInputs) -> Iterator[str]:
    """Which component the motions are, and which the ergodic ones are if that is another."""
    names_by_component: dict[str, list[str]] = {}
    for bundle in inputs.bundles.values():
        unstated = f"not stored, and taken to be the backbone's {bundle.backbone_component or 'own'}"
        names_by_component.setdefault(bundle.model.component or unstated, []).append(bundle.name)
    if len(names_by_component) == 1:
        yield f"The component of motion is {next(iter(names_by_component))}."
    else:
        each = [f"{component} in {in_a_sentence(names)}" for component, names in names_by_component.items()]
        yield f"The components of motion differ: {'; '.join(each)}."
    if inputs.converts_component:
        yield "The job converts each GSIM's component to the geometric mean, where the engine can."
        return
    names_by_other: dict[str, list[str]] = {}
    for bundle in inputs.bundles.values():
        if bundle.model.component and bundle.backbone_component not in (None, bundle.model.component):
            names_by_other.setdefault(str(bundle.backbone_component), []).append(bundle.name)
    for other, names in names_by_other.items():
        yield f"For {in_a_sentence(names)} the backbone's is {other}, so the change includes that difference."
    if inputs.has_ergodic_gsims:
        yield "Each ergodic GSIM keeps its own component."


def bundle_cautions(bundle: StudiedBundle, imts: Sequence[str]) -> Iterator[str]:
    """What its fit and its validations warned of, at the IMTs that the job's rest on."""
    read = _imts_read(bundle, imts)
    imts_by_note: dict[str, list[str]] = {}
    for imt in read:
        fit = bundle.model.all_fits[imt]
        notes = list(fit.notes)
        if any(not each["dropped"] for each in fit.details.get("outliers", ())):
            notes.append("the fit includes outliers, which the model's own report lists.")
        for note in notes:
            imts_by_note.setdefault(note, []).append(imt)
    for note, noted in imts_by_note.items():
        yield f"In {bundle.name} at {first_few(noted, most=6)}, {note}"
    for validation in bundle.validations:
        for imt in dict.fromkeys([*imts, *read]):
            yield from (f"{bundle.name} at {imt}: {each}" for each in validation_cautions(validation, imt))


def _counts(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{reason}: {count:,}" for reason, count in counts.items()) or "none"


def _file_rows(title: str, origin: Mapping[str, Any]) -> Iterator[list[Any]]:
    """What a bundle keeps of one flatfile."""
    yield [title, origin.get("flatfile") or "not stored"]
    yield ["its SHA-256", origin.get("sha256") or "not stored"]
    for key in ("dropped", "estimated"):
        yield [f"rows {key}", _counts(origin[key]) if key in origin else "not stored"]


def _flatfile_rows(model: FittedModel) -> Iterator[list[Any]]:
    origins = model.provenance.get("merged_from") or [model.provenance]
    for origin in origins:
        yield from _file_rows("flatfile", origin)
        if second := origin.get("fourier_file"):
            yield ["file of Fourier spectra", "; ".join(f"{key}: {value}" for key, value in second.items())]
    updates = [each for origin in (*origins, model.provenance) for each in origin.get("updates", ())]
    for number, update in enumerate(updates):
        if update not in updates[:number]:
            added = counted_as(update["added"]["records"], "record")
            yield from _file_rows(
                f"{added} added, {'and all refitted' if update['refit'] else 'by update'}", update["file"]
            )


def _entry(entry: TreeEntry) -> str:
    options = ", ".join(f"{name} = {value}" for name, value in entry.options.arguments().items())
    return f"{entry.region}, with weight {entry.weight:.3g}: {options}"


def _facts(bundle: StudiedBundle) -> PageTable:
    model = bundle.model
    records = model.records
    provenance = model.provenance
    switches = {
        "iterative solver": model.spec.route == "iterative",
        "averaged along the rupture": model.spec.averaged,
        "soil yields": model.spec.nonlinear,
    }
    traits = [
        model.spec.name,
        f"{model.method} method",
        *(words for words, is_on in switches.items() if is_on),
    ]
    size = (
        f"{len(records):,}, from {counted_as(records['eqid'].nunique(), 'earthquake')}, at "
        f"{counted_as(records['ssn'].nunique(), 'station')}"
    )
    if magnitudes := model.data_range().get("mag"):
        size += "; M {:.1f} to {:.1f}".format(*magnitudes)
    made = [
        f"{name} {provenance[name]}"
        for name in ("oq_ngmm", "openquake.engine", "created")
        if name in provenance
    ]
    rows = [
        ["backbone", base_of(model)],
        *([["backbone of the Fourier spectra", model.fourier.backbone.text]] if model.fourier else []),
        ["model", ", ".join(traits)],
        ["terms", ", ".join(term.name for term in model.spec.terms)],
        ["component", model.component or "not stored"],
        ["fitted IMTs", ", ".join(model.all_fits)],
        ["records", size],
        *_flatfile_rows(model),
        ["made with", ", ".join(made) or "not stored"],
        *(["in the tree", _entry(entry)] for entry in bundle.entries),
    ]
    return PageTable([], rows)


def _scores(bundle: StudiedBundle, validation: Mapping[str, Any], imts: Sequence[str]) -> dict[str, Any]:
    sentences = [f"Cross-validation, held out by {validation['by']}."]
    if validation.get("dropped", {}) != bundle.model.provenance.get("dropped", {}):
        sentences.append(
            f"It dropped other rows than the fit did ({_counts(validation.get('dropped', {}))})."
        )
    if bundle.model.provenance.get("updates"):
        sentences.append("It does not have the records that were added since.")
    if unscored := [imt for imt in imts if imt not in validation["imts"]]:
        sentences.append(f"It does not score {first_few(unscored)}.")
    sentences += validation.get("notes", ())
    large = subset_part(validation, "", "large")
    return {"sentence": " ".join(sentences), "table": validation_table(validation["imts"]), "large": large}


def bundle_part(bundle: StudiedBundle, imts: Sequence[str], site: tuple[float, float]) -> dict[str, Any]:
    """For the template. `site` is the longitude and latitude to which its own report should map the paths."""
    place = "--site={:.5f},{:.5f}".format(*site)
    return {
        "name": bundle.name,
        "facts": _facts(bundle),
        "scores": [_scores(bundle, validation, imts) for validation in bundle.validations],
        "own_report": shlex.join(["oq-ngmm", "report", bundle.name, place, "-o", "model.html"]),
    }
