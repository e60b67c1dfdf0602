import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.planted import planted
from plus_py import datasets, plus_path
from plus_py.inference import stability, subsampling
from tests.support import assert_close, visits

X, Y, BETA = datasets.autoregressive(80, 60, 3, 1.0, 0.3, seed=0)
FOUND = stability(X, Y, pairs=10)


@pytest.fixture
def halves(monkeypatch):
    """The rows of each half that is fitted."""
    seen = []
    original = subsampling._changes_in

    def noting(task, half, most):
        seen.append(half)
        return original(task, half, most)

    monkeypatch.setattr(subsampling, "_changes_in", noting)
    return seen


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_frequencies_scores_and_q_values_follow_their_definitions(halves, penalty):
    found = stability(X, Y, penalty=penalty, pairs=10)
    edges = np.geomspace(found.lam_max, found.lam_min, 4001)
    levels = np.sqrt(edges[1:] * edges[:-1])
    paths = [plus_path(X[h], Y[h], penalty, lam_min=found.lam_min, at_folds="jump") for h in halves]
    frequency = np.mean([path.coef(levels) != 0 for path in paths], axis=0)
    assert_close(found.frequency(levels), frequency)
    assert_close(found.frequency(levels[900]), frequency[900])
    assert found.lam_max == pytest.approx(max(path.lambdas[0] for path in paths))

    score = ((2 * frequency - 1).clip(0) ** 2).mean(axis=0)
    np.testing.assert_allclose(found.score, score, atol=1e-3)
    s = frequency.sum(axis=1)
    bound = (s**2 / (10 * 60) + 9 * s**4 / (10 * 60**3)).mean()
    is_stable = score > 0.05
    np.testing.assert_allclose(found.expected_false[is_stable], bound / score[is_stable], 1e-2)
    efp = found.expected_false
    assert_close(found.q_value, [min(t / (efp <= t).sum() for t in efp[efp >= own]) for own in efp])


def test_a_seed_fixes_the_result_whatever_runs_it():
    for same in (
        stability(X, Y, pairs=10, n_jobs=2),
        stability(sparse.csc_array(X), Y, pairs=10),
        stability(X * np.arange(1, 61), 1000 * Y + 5, pairs=10),
        pickle.loads(pickle.dumps(FOUND)),
    ):
        assert_close(same.q_value, FOUND.q_value, 1e-7)
    assert (stability(X, Y, pairs=10, seed=1).score != FOUND.score).any()
    one_step = np.log(10) / 20 / np.log(FOUND.lam_max / FOUND.lam_min)
    on_a_grid = stability(X, Y, pairs=10, solver="grid")
    np.testing.assert_allclose(on_a_grid.score, FOUND.score, atol=one_step)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad"])
@pytest.mark.parametrize("column_groups", [None, np.arange(40) // 2])
def test_strong_effects_are_the_most_stable(family, penalty, column_groups):
    x = datasets.autoregressive(300, 40, 1, 1.0)[0]
    y, beta = planted(x, family, 2, 1.2, np.random.default_rng(0))
    found = stability(x, y, family, penalty, pairs=5, column_groups=column_groups)
    true = np.flatnonzero(beta) // (1 if column_groups is None else 2)
    assert set(found.score.argsort()[-2:]) == set(true)
    assert (found.q_value[true] < 0.1).all()


def test_classes_outputs_and_categories():
    frame = pd.DataFrame(X[:, 1:30]).add_prefix("x")
    frame["kind"] = pd.Categorical(np.digitize(X[:, 0], [-0.5, 0.5]))
    signal = X[:, 0] + 0.3 * np.cos(np.arange(80))
    classes = np.array(["low", "middle", "high"])[np.digitize(signal, [-0.5, 0.5])]
    for y, family in (classes, "multinomial"), (np.c_[signal, -signal], "gaussian"):
        found = stability(frame, y, family, pairs=5)
        assert (len(found.q_value), found.selected()[0]) == (30, "kind")


def test_halves_are_complementary_balanced_and_of_whole_people(halves):
    is_rare = np.arange(80) < 6
    stability(X, is_rare, "binomial", pairs=4)
    assert [(h.sum(), (h & is_rare).sum()) for h in halves] == [(40, 3)] * 8
    halves.clear()
    x, y, person = visits(60, 5)
    stability(x, y, "cox", pairs=4, groups=person)
    for first, second in zip(halves[::2], halves[1::2], strict=True):
        assert (first ^ second).all()
        assert not set(person[first]) & set(person[second])
        assert abs(y[first, 2].sum() - y[second, 2].sum()) <= 1


def test_few_selections_are_false():
    shares = []
    for seed in range(30):
        x, y, beta = datasets.autoregressive(
            100, 150, 4 * (seed % 2) or 1, seed % 2, 0.5, seed=seed
        )
        is_selected = stability(x, y, pairs=25).q_value <= 0.1
        shares.append((beta[is_selected] == 0).sum() / max(is_selected.sum(), 1))
    assert np.mean(shares) <= 0.1 + 2 * np.std(shares) / np.sqrt(30)


def test_constant_and_unpenalised_columns_have_no_q_value():
    x = np.c_[X, np.ones(80)]
    found = stability(x, Y, pairs=5, penalty_factor=np.arange(61) != 1)
    assert np.flatnonzero(np.isnan(found.q_value)).tolist() == [1, 60]
    assert stability(X, np.ones(80), pairs=2).selected() == ()


def test_it_prints_converts_and_plots_by_name(capsys):
    found = stability(pd.DataFrame(X).add_prefix("gene "), Y, pairs=10, progress=True)
    assert "20/20" in capsys.readouterr().err
    true = {f"gene {j}" for j in np.flatnonzero(BETA)}
    assert set(found.selected(0.05)) == true
    assert repr(found).splitlines()[2].startswith(found.selected()[0])
    assert found.to_frame().loc["gene 5", "q_value"] == FOUND.q_value[5]
    assert {text.get_text() for text in found.plot(q=0.05).texts} == true


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stability(X, Y, pairs=1), "pairs"),
        (lambda: stability(X, Y, groups=np.arange(80) % 3), "at least 6 groups; got 3"),
        (lambda: stability(X, np.arange(80) == 0, "binomial"), "a half .* needs both classes"),
        (lambda: stability(X, Y, penalty_factor=np.zeros(60)), "nothing to select"),
        (lambda: FOUND.selected(10), "q must be between 0 and 1"),
        (lambda: FOUND.frequency(0), "below lam_min"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
