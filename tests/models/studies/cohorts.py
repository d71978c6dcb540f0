import numpy as np

from models.studies.learning.cohort import Cohort


def planted(people=60, classes=2, features=8, shift=2.5, seed=0):
    """Synthetic rows in which only f0 and f1 tell the classes apart, or set the quantity."""
    random = np.random.default_rng(seed)
    rows = random.normal(size=(people, features))
    if classes:
        target = np.arange(people) % classes
        rows[:, :2] += shift * target[:, None]
    else:
        target = 100 + 8 * rows[:, 0] - 6 * rows[:, 1] + random.normal(size=people)
    names = tuple(f"f{column}" for column in range(features))
    return Cohort(names, rows, target, np.arange(people), tuple("abcde"[:classes]))
