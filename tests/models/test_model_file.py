"""Every kind of model file is written, upgraded and refused in the same way."""

import json
import pickle
from dataclasses import replace
from hashlib import sha256

import pytest

from devices.errors import BeatwardError
from models.model_file import checksum
from models.rhythm.irregular import IRREGULAR_FORMAT
from models.risk import SHIPPED_MODEL
from models.risk_file import RISK_FORMAT
from models.studies.saved import STUDY_FORMAT

FORMATS = {"risk": RISK_FORMAT, "irregular": IRREGULAR_FORMAT, "cardiac_state": STUDY_FORMAT}


@pytest.fixture(params=FORMATS)
def shipped(request):
    path = SHIPPED_MODEL.with_stem(request.param)
    return FORMATS[request.param], path, json.loads(path.read_text())


def as_version_1(stored, feature_version=1):
    """Each kind had an envelope of its own."""
    head = {"format": stored["format"], "version": 1}
    model = {"feature_version": feature_version} | stored["model"]
    if "irregular" in stored["format"]:
        return head | model
    if "risk" in stored["format"]:
        return head | {"sha256": checksum(model), "model": model}
    compact = json.dumps(model, sort_keys=True, separators=(",", ":"))
    return head | {"hash": sha256(compact.encode()).hexdigest(), "model": model}


def resealed(stored, model):
    return stored | {"model": model, "sha256": checksum(model)}


def with_a_future_feature(stored):
    model = stored["model"]
    holder = model.get("heart") or model.get("predictor") or model
    holder["inputs" if "inputs" in holder else "features"][0] = "future_ms"
    return resealed(stored, model)


def test_version_1_is_read_and_written_again_as_todays_file(shipped, tmp_path):
    form, path, stored = shipped
    assert list(stored) == ["format", "version", "sha256", "model"]
    form.write(form.parse(json.dumps(as_version_1(stored)).encode(), path), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


def test_a_later_layout_still_reads_every_earlier_one(shipped):
    form, path, stored = shipped
    seen = []
    later = replace(form, upgrades=(*form.upgrades, lambda model: seen.append(model) or model))
    for earlier in (as_version_1(stored), stored):
        later.parse(json.dumps(earlier).encode(), path)
    assert seen == [stored["model"]] * 2


@pytest.mark.parametrize(
    ("spoil", "reason", "cause"),
    [
        (lambda s: json.dumps(s).encode()[:5000], "damaged", "cut short"),
        (lambda s: pickle.dumps(s), "damaged", "pickles are never read"),
        (lambda s: b"[" * 100_000, "damaged", "not JSON"),
        (lambda s: [1], "wrong_kind", r"not an? \w+ model"),
        (lambda s: s | {"format": "beatward-other-model"}, "wrong_kind", r"not an? \w+ model"),
        (lambda s: s | {"version": s["version"] + 1}, "newer", r"version is \d.*upgrade Beatward"),
        (lambda s: s | {"version": "1"}, "damaged", "no version"),
        (lambda s: s | {"version": 0}, "damaged", "no version"),
        (lambda s: s | {"model": s["model"] | {"more": 1}}, "damaged", "checksum"),
        (lambda s: resealed(s, []), "damaged", "no model"),
        (lambda s: resealed(s, {}), "damaged", "damaged"),
        (lambda s: as_version_1(s, feature_version=2), "damaged", "feature version 2"),
        (with_a_future_feature, "newer", "unknown features: 'future_ms'"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(
    shipped, tmp_path, spoil, reason, cause
):
    form, _, stored = shipped
    content, path = spoil(stored), tmp_path / "model.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    with pytest.raises(BeatwardError, match=f"model.json: .*{cause}") as refusal:
        form.read(path)
    assert refusal.value.reason == reason


def test_a_changed_study_model_of_version_1_is_noticed():
    stored = as_version_1(json.loads(SHIPPED_MODEL.with_stem("cardiac_state").read_text()))
    stored["model"]["least_hours"] = 1
    with pytest.raises(BeatwardError, match="checksum"):
        STUDY_FORMAT.parse(json.dumps(stored).encode(), SHIPPED_MODEL)


def test_an_absent_or_huge_file_is_refused(tmp_path):
    small = replace(RISK_FORMAT, largest_bytes=1000)
    for path, reason in ((tmp_path / "absent", "unreadable"), (SHIPPED_MODEL, "too_large")):
        with pytest.raises(BeatwardError) as refusal:
            small.read(path)
        assert refusal.value.reason == reason
