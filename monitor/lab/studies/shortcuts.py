"""Does the cardiac-state model know hearts, or only databases?

Each public class comes from a database of its own, so folds by person cannot tell. These checks
change the recording or the source and leave the heart alone.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from models.hrv.grid import regrid
from models.studies.cardiac_state import cardiac_features
from models.studies.learning.portable import Predictor
from models.studies.learning.recipe import Recipe
from models.studies.learning.validation import Validation, train_first, validate
from monitor.lab.data.corpus import Beats, records
from monitor.lab.progress import with_progress
from monitor.lab.studies.cardiac_cohort import LABELS, MOSTLY, af_share, corpus_beats
from monitor.lab.studies.classification import balanced_accuracy, percent
from monitor.reports.html import Section

_LITTLE_AF = 0.1


def _variants(beats: Beats) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    t_s = beats.t_s
    rr_ms = regrid(np.diff(t_s, prepend=0) * 1000, 4)
    yield "Moved to a 4 ms grid", rr_ms[1:], rr_ms.cumsum()[1:] / 1000
    for name, kept in (
        ("Started 2 h later", t_s > 2 * 3600),
        ("First 18 h only", t_s < 18 * 3600),
        ("First 8 h only", t_s < 8 * 3600),
    ):
        yield name, beats.rr_ms[kept], t_s[kept]


def _answer(predictor: Predictor, rr_ms: np.ndarray, t_s: np.ndarray) -> int:
    return int(predictor.outputs_of([cardiac_features(rr_ms, t_s)]).argmax())


def shortcut_sections(corpus: Path, validation: Validation, recipe: Recipe) -> list[Section]:
    recipe = replace(recipe, learners=recipe.learners[:1])
    return [check(corpus, validation, recipe) for check in (_changed_recordings, _other_sources)]


def _changed_recordings(corpus: Path, validation: Validation, recipe: Recipe) -> Section:
    cohort = validation.cohort
    unseen_by = {cohort.people[row]: model for test, model in validation.folds for row in test}
    answers = defaultdict(list)
    for record, beats in corpus_beats(corpus, "Changed recordings"):
        for name, rr_ms, t_s in _variants(beats):
            answers[name].append(_answer(unseen_by[record.person], rr_ms, t_s))
    outputs = {name: np.eye(len(cohort.classes))[found] for name, found in answers.items()}
    # How many early beats are left in a file depends on who edited its annotations.
    if len(names := [n for n in cohort.names if n != "ln_early_percent"]) < len(cohort.names):
        outputs["Trained without early beats"] = validate(cohort.columns(names), recipe).first
    rows = [
        [
            name,
            percent(balanced_accuracy(cohort, scores)),
            f"{(scores.argmax(axis=1) != validation.first.argmax(axis=1)).sum()} of {len(scores)}",
        ]
        for name, scores in outputs.items()
    ]
    header = ["Change", "Balanced accuracy, %", "Answers changed"]
    return Section("The same hearts, recorded otherwise", header, rows, headline=True)


def _other_sources(corpus: Path, validation: Validation, recipe: Recipe) -> Section:
    cohort = validation.cohort
    answers: dict[str, Counter[int]] = defaultdict(Counter)
    sources = np.array([person.split("/")[0] for person in cohort.people])
    for dataset in sorted(set(sources)):
        rest = cohort.take(sources != dataset)
        if len(set(rest.target)) == len(cohort.classes):
            predictor = train_first(rest, recipe)
            scores = predictor.outputs(cohort.columns(predictor.inputs).rows[sources == dataset])
            name = f"{dataset} ({LABELS[dataset]}), trained without it"
            answers[name].update(scores.argmax(axis=1).tolist())

    predictor = train_first(cohort, recipe)
    others = [record for name in ("mmash", "afdb", "ltafdb") for record in records(corpus, name)]
    for record in with_progress(others, "Other sources"):
        beats = record.load()
        if record.dataset == "mmash":
            name = "mmash (healthy, chest strap)"
        elif record.dataset == "afdb" and af_share(beats) > MOSTLY:
            name = "afdb, mostly in AF"
        elif record.dataset == "ltafdb" and af_share(beats) < _LITTLE_AF:
            name = "ltafdb, under 10% in AF"
        else:
            continue
        answers[name][_answer(predictor, beats.rr_ms, beats.t_s)] += 1
    rows = [
        [name, *(str(found[label]) for label in range(len(cohort.classes)))]
        for name, found in answers.items()
    ]
    text = "Answers for people who were not trained on."
    return Section("Other sources", ["Source", *cohort.classes], rows, text, headline=True)
