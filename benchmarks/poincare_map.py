"""Poincaré-map features of healthy and heart-failure Holters: poincare_map.py CORPUS."""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import mannwhitneyu

from devices.files.formats.wfdb_annotations import BEAT_SYMBOLS, read_annotations
from models.hrv.poincare_map import MAP_FEATURES, poincare_map_features
from monitor.lab.data.corpus import records


def features(path: Path, by_label: bool) -> list[float | None]:
    """Normal beats are told by their timing, as in the product, or by label, as in the paper."""
    t_s, symbols, _, _ = read_annotations(path)
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    t_s, normal = t_s[is_beat], np.array(symbols)[is_beat] == "N"
    keep = normal[1:] & normal[:-1] if by_label else None
    return list(poincare_map_features(np.diff(t_s) * 1000, keep=keep).values())


for by_label in (False, True):
    healthy, failing = (
        np.array([features(r.path, by_label) for n in names for r in records(Path(sys.argv[1]), n)])
        for names in (("nsrdb", "nsr2db"), ("chf2db",))
    )
    print(f"| By label: {by_label} | Healthy ({len(healthy)}) | Failing ({len(failing)}) | p |")
    for name, one, other in zip(MAP_FEATURES, healthy.T, failing.T, strict=True):
        cells = [f"{group.mean():.1f} ± {group.std(ddof=1):.1f}" for group in (one, other)]
        print(f"| {name} | {' | '.join(cells)} | {mannwhitneyu(one, other).pvalue:.2g} |")
