"""The options that every method knows, and those of PATH."""

from math import inf

import pytest

from cpsolve import Fallback, Method
from cpsolve._core import path_options
from cpsolve._core.method import as_method
from cpsolve._core.options import Settings, own_options, split_options
from cpsolve._verdict.rule import Tolerance

PATH = as_method("path")


def settings(tol=None, /, **options):
    return split_options(Method(), options or None, tol)[1]


class TestSettings:
    @pytest.mark.parametrize(
        ("options", "expected"),
        [
            ({}, Tolerance(1e-8, 1e-8, True)),
            ({"tol": 3e-6}, Tolerance(3e-6, 3e-6, False)),
            ({"tol": 0.5, "accept_rounding": True}, Tolerance(0.5, 1e-4, True)),
            ({"accept_rounding": False}, Tolerance(1e-8, 1e-8, False)),
            ({"verdict": "residual"}, Tolerance(1e-8, None, True)),
        ],
    )
    def test_a_tolerance_that_is_given_is_strict_and_sets_rtol(self, options, expected):
        assert settings(**options).tolerance == expected

    def test_the_argument_tol_beats_the_option_and_leaves_the_others(self):
        assert settings(1e-3, tol=1e-5, maxfev=7) == Settings(tol=1e-3, maxfev=7)
        assert settings(1e-3) == Settings(tol=1e-3) and settings(2) == Settings(tol=2)

    def test_the_limits_go_into_the_budget(self):
        budget, free = (
            settings(maxiter=0, maxfev=7, time_limit=90).new_budget(),
            settings().new_budget(),
        )
        assert (budget.maxiter, budget.maxfev) == (0, 7)
        assert budget.deadline - budget.began == pytest.approx(90)
        assert free.maxiter == free.maxfev == free.deadline == inf

    def test_a_limit_may_be_a_whole_float_and_none_is_the_default(self):
        given = settings(maxiter=1e4, maxfev=20.0, time_limit=None, tol=2.0)
        assert given == Settings(maxiter=10_000, maxfev=20, tol=2.0)
        assert (type(given.maxiter), type(given.tol)) == (int, float)

    @pytest.mark.parametrize(
        "bad",
        [{"maxiter": 2.5}, {"maxfev": 0}, {"tol": -1.0}, {"time_limit": -1}, {"verdict": "x"}],
    )
    def test_a_bad_value_is_refused_by_name(self, bad):
        with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
            settings(**bad)

    @pytest.mark.parametrize(
        ("typo", "meant"),
        [("max_iter", "maxiter"), ("contracton", "contraction"), ("crash_metod", "crash_method")],
    )
    def test_an_unknown_option_gets_a_suggestion(self, typo, meant):
        with pytest.raises(ValueError, match=f"{typo}.*{meant}"):
            settings(**{typo: None, "disp": False})

    def test_options_are_a_mapping(self):
        with pytest.raises(TypeError, match="options must be a dict"):
            split_options(Method(), [("maxiter", 3)])


class TestOptionsOfPath:
    @pytest.mark.filterwarnings("error")
    def test_general_ones_reach_any_method(self):
        given = {"convergence_tolerance": "1d-9", "major_iteration_limit": "40", "output": "no"}
        expected = {"tol": 1e-9, "maxiter": 40, "disp": False, "patience": 3}
        assert own_options(Fallback([Method()]), given | {"patience": 3}) == expected

    @pytest.mark.filterwarnings("error")
    def test_those_that_tune_its_algorithm_reach_the_method_path(self):
        given = {"minor_iteration_limit": 70, "nms": "off", "nms_memory_size": 3.0}
        assert own_options(PATH, given) == {"max_pivots": 70, "stabilize": False, "memory": 3}

    @pytest.mark.parametrize("method", [Method(), Fallback([PATH])])
    def test_elsewhere_they_are_dropped_with_one_warning(self, method):
        given = {"minor_iteration_limit": 70, "lemke_start": "first", "crash_method": "none"}
        with pytest.warns(UserWarning, match=f": {', '.join(given)}$") as warned:
            assert own_options(method, given | {"maxfev": 5}) == {"maxfev": 5}
        assert len(warned) == 1

    @pytest.mark.parametrize(
        ("word", "expected"),
        [
            ("Automatic", {"lemke_start": "allowed"}),
            ("first", {"lemke_first": True}),
            ("always", {"lemke_start": "required"}),
            ("required", {"lemke_start": "required"}),
        ],
    )
    def test_lemke_start_takes_its_words_and_ours(self, word, expected):
        assert own_options(PATH, {"lemke_start": word}) == expected

    @pytest.mark.filterwarnings("error")
    def test_a_method_s_own_option_keeps_its_meaning_and_none_is_no_value(self):
        given = {"debug": "deep", "output": None}
        assert path_options.in_our_words(given, {"debug"}, True, "custom") == given

    def test_a_bad_value_is_refused_by_the_name_that_was_given(self):
        with pytest.raises(ValueError, match="major_iteration_limit: expected an integer"):
            own_options(PATH, {"major_iteration_limit": "2.5"})

    @pytest.mark.parametrize(
        ("short", "whole"),
        [
            ("MAJ_ite_LIMIT", "major_iteration_limit"),
            ("conv_tol", "convergence_tolerance"),
            ("out_fin_poi", "output_final_point"),
            ("ma_ite_lim", "ma_ite_lim"),
            ("maj_ite", "maj_ite"),
            ("majx_ite_lim", "majx_ite_lim"),
        ],
    )
    def test_three_letters_of_each_word_are_enough(self, short, whole):
        assert path_options.spelled_out(short) == whole


class TestText:
    def test_pairs_are_split_by_blanks_equals_and_semicolons_but_not_within_quotes(self):
        text = 'tol=1e-9; output no\n optfile = "C:\\my files\\#1.opt"'
        expected = {"tol": "1e-9", "output": "no", "optfile": "C:\\my files\\#1.opt"}
        assert path_options.text_options(text) == expected

    def test_a_keyword_without_a_value_is_refused(self):
        with pytest.raises(ValueError, match="each option needs one value"):
            path_options.text_options("tol=1e-9 output")

    @pytest.mark.parametrize(
        ("text", "value"),
        [
            ("1e3", 1000),
            ("-.5D-2", -0.005),
            (" Yes", True),
            ("off", False),
            ("path", "path"),
            ("1,5", "1,5"),
            ("nan", "nan"),
            (2.0, 2.0),
        ],
    )
    def test_a_text_becomes_the_number_or_the_flag_that_it_spells(self, text, value):
        typed = path_options.typed(text)
        assert typed == value and type(typed) is type(value)
