from scripts.reproduce import heuristics, state_dependent, three_stage
from scripts.reproduce.cells import Figure, judged, table


def test_the_papers_figures_were_copied_with_their_powers_of_ten():
    for paper in (heuristics, three_stage, state_dependent):
        for place, printed, truth in paper.printed():
            assert 0.75 < printed.value / truth.value < 1.25, place


def test_a_figure_far_from_the_truth_is_bold():
    assert judged(Figure(0.9, 1.0), Figure(1.0)) == ["9.0000e-01 ± 1%", "**-11**"]
    assert judged(Figure(1.03, 0.0), Figure(1.0, 1.0))[1] == "+3.0"
    assert table(["a", "b"], [judged(None, Figure(1.0))]) == "| a | b |\n|---|---|\n|  |  |\n"
