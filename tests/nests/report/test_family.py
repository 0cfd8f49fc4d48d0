"""The family tree, the introductions and the offspring by year, from histories whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jinvade
from jinvade.nests import Fate
from jinvade.nests.report import fit_page, origins
from jinvade.nests.report.cohorts import cohorts
from jinvade.nests.report.trees import rows_by_clade, thinned
from jinvade.nests.study import family
from jinvade.nests.study.fitted import Fitted, History
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history
from tests.resumed import STORED

pytestmark = pytest.mark.xdist_group("report")
QUICK = {"species": {"maturation": 1, "undetectable": 1}, "priors": {"arrivals": 0.1}}
FINDS = [(500, 500, "2020-07"), (600, 500, "2020-09"), (700, 900, "2020-11"), (3000, 2000, "2021-09")]


def found(*founded):
    steps = 6, 8, 10, 20
    return [(x, y, own, step, Fate.PUBLIC) for (x, y, _), own, step in zip(FINDS, founded, steps, strict=True)]


@pytest.fixture(scope="module")
def outbreaks():
    """An initial nest leads to three finds. The last find is of a new arrival in 8 histories of 10."""
    first = [(550, 550, -1, 9, Fate.DIED), (650, 700, 5, 22, Fate.DIED)]
    rest = [(100, 100, 13), (100, 200, 14, 14, Fate.FAILED), (100, 300, 15, 15, Fate.FAILED)]
    histories = [
        history([*found(1, 3, 7, 18), *first, (3000, 2100, step), *rest], [4, 0, 5, 6, -1, 1, -1, -1, -1, 7])
        for step in (14, 15, 15, 15, 15, 16)
    ]
    histories += [history([*found(1, 3, 7, 17), *first], [4, 0, 1, -1, -1, 1])] * 2
    histories += [history([*found(3, 1, 7, 18), *first], [1, 4, 5, 5, -1, 1])] * 2
    study = made.study(FINDS, **QUICK)
    study["data"]["nests"] = {"file": study["data"]["nests"].assign(tag=[*"dbca"]), "id": "tag"}
    return made.result(study, histories, arrivals=0.1)


def with_trees(parents, step):
    """Only what the tree's calculations read."""
    fitted = object.__new__(Fitted)
    fitted.step, fitted.ids = np.array(step), np.arange(len(step)).astype(str)
    fitted.histories = [History(*[None] * 5, np.array(own), None) for own in parents]
    return fitted


def test_every_parent_is_listed_with_its_share_of_the_histories(outbreaks, tmp_path):
    expected = "d,hidden,0.8 d,b,0.2 b,d,0.8 b,hidden,0.2 c,hidden,0.8 c,b,0.2 a,hidden,0.8 a,outside,0.2"
    page = jinvade.write_report(outbreaks, tmp_path).read_text()
    assert (tmp_path / "parents.csv").read_text().split() == ["find,parent,chance", *expected.split()]
    assert outbreaks.parents.to_csv(index=False).split()[1:] == expected.split()
    assert "The family tree of the finds, on the map" in page and "Introductions over time" in page


def test_an_old_result_has_parents_and_another_model_has_none():
    parents = jinvade.load(STORED / "nests" / "result-1").parents
    assert parents.groupby("find", sort=False).chance.sum().to_dict() == pytest.approx(
        {str(k): 1 for k in range(1, 11)}
    )
    with pytest.raises(jinvade.InputError, match="nest model"):
        _ = jinvade.load(STORED / "counts" / "result-1").parents


def test_introductions_are_the_parentless_nests_that_took(outbreaks):
    table = family.introductions(Fitted(outbreaks))
    first = table[table.history == 0]
    assert table.groupby("history").size().tolist() == [3] * 6 + [2] * 2 + [1] * 2
    assert first[["step", "nests", "finds"]].to_numpy().tolist() == [[-1, 5, 3], [13, 1, 0], [14, 2, 1]]
    assert first.date.tolist() == [pd.NaT, pd.Timestamp("2021-02"), pd.Timestamp("2021-03")]
    assert (first.x.iloc[2], first.y.iloc[2]) == (WEST + 3000, SOUTH + 2100)


def test_a_few_introductions_are_dated_although_their_number_varies(outbreaks):
    answer = origins.answer(Fitted(outbreaks))
    assert answer.text == "3 (1 to 3) became established, of which 2 (1 to 2) led to a find."
    assert answer.details == (
        "Nests that stood at the start, and may share one origin: 1, of which 1 led to a find.",
        'One came in 2021-04 (2021-03 to 2021-06), and led to find "a" in 2021-09 (chance 80%).',
    )


def test_many_introductions_are_counted_by_year():
    nests = [(100 * k + 50, 500, founded, 22, Fate.PUBLIC) for k, founded in enumerate([-1] * 2 + [11] * 3 + [12] * 9)]
    study = made.study([(x, y, "2021-11") for x, y, *_ in nests], **QUICK)
    fit = made.result(study, [history([*nests, (9, 9, 3)])], arrivals=0.1)
    assert origins.answer(Fitted(fit)).details[1:] == ("In 2020: 3 led to a find.", "In 2021: 9 led to a find.")
    every, led = jinvade.plot.introductions(fit, "year", ax=Figure().add_subplot()).lines
    assert (every.get_ydata().tolist(), led.get_ydata().tolist()) == ([4, 9], [3, 9])
    every, led = jinvade.plot.introductions(fit, ax=Figure().add_subplot()).lines
    assert led.get_ydata().tolist() == [0] * 11 + [3] + [12] * 12 and "start: 2, of" in led.axes.get_xlabel()


def test_the_tree_joins_each_find_to_its_nearest_found_ancestor(outbreaks):
    tree = family.likeliest_tree(Fitted(outbreaks))
    assert tree.source.tolist() == [-1, 0, 1, -1] and tree.direct.tolist() == [False, True, False, False]
    assert tree.descends.tolist() == [False, True, True, False]
    assert tree.chance == pytest.approx([0.8, 0.8, 1, 0.8])
    axes = jinvade.plot.tree(outbreaks, "place", ax=Figure().add_subplot())
    solid = [own for lines in axes.collections[:6] if not lines.get_linestyle()[0][1] for own in lines.get_segments()]
    assert np.allclose(1000 * np.array(solid) - (WEST, SOUTH), [[(500, 500), (600, 500)]]) and axes.get_aspect() == 1


def test_finds_with_no_found_ancestor_join_their_closest_relative():
    tree = family.likeliest_tree(with_trees([[5, 6, 7, 8, 1, -1, 5, 6, -1]], step=[2, 5, 4, 9, 1]))
    assert tree.source.tolist() == [-1, 2, 0, -1, 1] and tree.direct.tolist() == [False] * 4 + [True]
    assert tree.descends.tolist() == [False] * 4 + [True]


def test_likeliest_parents_that_form_a_circle_give_a_tree():
    """Each of three finds has the next for its parent in most histories. One rare history ties them to a fourth."""
    parents = [[1, 2, -1, -1]] * 4 + [[-1, 2, 0, -1]] * 3 + [[1, -1, 0, -1]] * 2 + [[1, 2, 3, -1]]
    assert family.likeliest_tree(with_trees(parents, step=[5, 5, 5, 1])).source.tolist() == [1, 2, -1, -1]


def test_clades_lie_in_blocks_however_deep_the_tree():
    rows = rows_by_clade(np.array([-1, -1, 0, 1, 0, 2, 2]), np.arange(7))
    assert np.argsort(rows, kind="stable").tolist() == [5, 2, 6, 0, 4, 1, 3]
    line = with_trees([np.arange(-1, 2999)], np.arange(3000))
    assert np.ptp(rows_by_clade(family.likeliest_tree(line).source, line.step)) == 0


def test_a_large_tree_is_thinned_to_whole_lines_and_keeps_its_small_neighbours():
    source = np.append((np.arange(8000) - 1) // 2, [-1] * 3)
    shown = thinned(source, np.arange(8003))
    assert np.isin(source[shown], [-1, *shown]).all() and shown[-3:].tolist() == [8000, 8001, 8002]
    assert 120 <= len(np.setdiff1d(shown, source[shown])) <= 123 and len(thinned(source[:300], np.arange(300))) == 300


def test_offspring_go_by_their_parents_year_and_unfinished_years_are_marked():
    nests = [(9, 9, -1), (9, 9, 2, 20, Fate.TREATED), (9, 9, 3, 5, Fate.DIED), (9, 9, 12), (9, 9, 13), (9, 9, 14)]
    nests += [(9, 9, 15, 15, Fate.FAILED), (9, 9, 22)]
    busy, quiet = history(nests, [-1, 0, 0, 1, 1, 1, 1, 3]), history(nests[:3], [-1, 0, 0])
    fit = made.result(made.study(**QUICK), [busy, busy, quiet], arrivals=0.1)
    years, offspring, unfinished = cohorts(Fitted(fit))
    assert years.tolist() == [2020, 2021] and unfinished.tolist() == [False, True]
    assert np.array_equal(offspring, [[1.5, 0.25], [1.5, 0.25], [0, np.nan]], equal_nan=True)
    lines = jinvade.plot.offspring(fit, ax=Figure().add_subplot()).lines
    assert [(line.get_marker(), line.get_ydata()[0]) for line in lines] == [("None", 1), ("o", 1.5), ("^", 0.25)]
    assert cohorts(Fitted(made.result(made.study(**QUICK), [busy, quiet, quiet], arrivals=0.1))).years.tolist() == [
        2020
    ]


def test_a_nest_that_stands_past_its_only_season_has_finished():
    species = {"breeding_months": [10], "undetectable": 2, "maturation": 12, "lifespan": 19}
    fit = made.result(made.study(species=species), [history([(9, 9, -1), (9, 9, 9), (9, 9, 21)], [-1, 0, 1])])
    assert cohorts(Fitted(fit)).unfinished.tolist() == [False, True] and "This study cannot tell" in str(fit)


@pytest.mark.parametrize("finds", [0, 1])
def test_the_figures_need_no_links(finds):
    fit = made.result(made.study(FINDS[:finds], **QUICK), [history(found(-1, 0, 0, 0)[:finds])], arrivals=0.1)
    sections = [section for section in fit_page(fit).sections if section.title.startswith(("The family", "Offspring"))]
    panels = [panel for section in sections for part in section.parts if isinstance(part, list) for panel in part]
    assert len(panels) == 2 + 2 * finds and all(len(panel.image(50)) < 20_000 for panel in panels)
    assert jinvade.plot.tree(fit, "place", ax=Figure().add_subplot()).get_title("left")
