import numpy as np

from wsf.fronts.variance_classes import VarianceClasses, VarianceClassSettings


def swings(*sizes, rows=300):
    """Stretches that alternate by plus and minus each size, so that their variance is its square."""
    return np.concatenate([8 + size * (-1.0) ** np.arange(rows) for size in sizes])


def front(values, **settings):
    made = VarianceClasses(VarianceClassSettings(**settings))
    made.fit(values, np.arange(9, len(values)))
    return made


def test_windows_go_to_their_class_and_unseen_variances_to_the_nearest():
    made = front(swings(0.5, 1, 2), edges=[0.5, 2.0])
    assert made.classify(swings(0, 0.5, 1, 2, 7, rows=10), np.arange(9, 50, 10)).tolist() == [0, 0, 1, 2, 2]


def test_classes_too_small_to_train_are_merged():
    assert front(swings(0.5, 1, 2), edges=[0.01, 0.5, 0.6, 2.0, 50.0]).state["edges"].tolist() == [0.5, 2.0]
    assert front(swings(1)).classes == 1


def test_default_classes_are_equally_full():
    values = np.random.default_rng(0).normal(8, 1, 2009)
    assert np.bincount(front(values).classify(values, np.arange(9, 2009))).tolist() == [500] * 4
