import pytest
from hypothesis import settings

from distrare.methods.audit import Audited

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

LONG = {
    "test_demand_adds_up_over_jobs_and_ends_with_them",
    "test_a_long_shard_is_not_taken_for_a_hang",
    "test_jobs_share_the_cluster_and_one_that_waits_says_so",
    "test_a_short_job_asks_for_no_cpu_that_another_program_holds",
    "test_calls_and_a_schedule_survive_a_killed_worker",
    "test_crews_change_no_bit_whatever_befalls_hands_and_leads",
    "test_auto_ignores_a_dashboards_url_in_the_environment",
    "test_scores_beside_the_solver_on_every_kind_of_job",
    "test_the_formula_of_a_delay_without_a_queue_is_right",
    "test_the_mean_of_a_resample_has_its_standard_error",
    "test_a_submitted_sizing_gives_the_local_answer",
    "test_a_very_long_job_learns_in_few_wide_rounds",
    "test_every_kind_of_rare_move",
    "test_every_rare_event_in_a_service",
    "test_a_small_calibration_study",
    "test_one_other_simulation_of_each_service[late or lost]",
    "test_one_other_simulation_of_each_service[work for nobody]",
    "test_the_first_moments_of_a_window_can_decide_it",
    "test_a_likely_level_is_not_weighted_by_the_length_of_its_stretch",
    "test_splitting[calls on a busy day]",
    "test_a_level_within_a_time[year-ce-state]",
    "test_giving_up_is_found_in_the_hours_with_few_servers[54]",
    "test_a_population_that_has_missed_the_window_dies_out",
    "test_any_patience_agrees_with_the_reference[patience0]",
    "test_any_patience_agrees_with_the_reference[patience1]",
    "test_a_forced_method_simulates_the_phases",
    "test_a_forced_method_simulates_the_top_class_alone[ce-state]",
    "test_a_wide_draw_agrees_with_the_reference",
    "test_the_intervals_hold_over_seeds",
    "test_the_error_bars_are_the_right_size",
    "test_the_stopping_rule_keeps_its_coverage_on_skewed_weights",
    "test_under_noise_a_found_value_is_right_and_a_safe_one_is_safe",
    "test_a_level_within_a_time[backlog then year-split]",
    "test_rare_delays[a part of it-ce-state]",
    "test_rare_delays[any wait in a pool-ce-state]",
    "test_a_level_within_a_time[backlog then year-ce-state]",
    "test_random_jobs_against_dense_chains[8]",
    "test_random_jobs_against_dense_chains[26]",
    "test_random_jobs_against_dense_chains[29]",
    "test_every_simulation_of_each",
    "test_every_simulation_of_each_service",
    "test_a_wide_draw_agrees_with_the_model",
    "test_every_method_feature_and_study_resumes[092c13c/closed-split@5-estimating]",
    "test_every_method_feature_and_study_resumes[092c13c/clock-static@16-auditing]",
    "test_every_method_feature_and_study_resumes[092c13c/within-exact@0-out-of-time]",
    "test_every_method_feature_and_study_resumes[092c13c/sweep-time@0-out-of-time]",
    "test_every_method_feature_and_study_resumes[092c13c/ages@5-auditing]",
    "test_a_kept_run_resumes_from_every_stage",
    "test_every_job_is_reported_from_its_directory",
    "test_every_kept_run_is_reported",
    "test_the_examples_by_two_methods",
    "test_auto_answers[fast-last]",
    "test_pools_and_networks[plain-cache-miss]",
    "test_a_finite_buffer_at_full_load[1.0]",
    "test_every_state_of_a_run_passes_the_checks_on_stored_files[loss-auto]",
}
"""Studies over many seeds, and the slowest cases of tests whose other cases always run."""


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long tests")


FIRST = ("test_ray_faults.py", "test_features.py", "test_rules.py", "test_service.py", "test_stored.py")
"""The slowest files begin first, so that no process is left with one of them at the end."""


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: FIRST.index(item.path.name) if item.path.name in FIRST else len(FIRST))
    for item in items:
        if {item.name, item.originalname} & LONG and not config.getoption("--long"):
            item.add_marker(pytest.mark.skip(reason="a long test: give --long"))


@pytest.fixture
def unaudited(monkeypatch):
    """No second opinion: the estimate must be right by itself."""
    monkeypatch.setattr(Audited, "_appoint", lambda self: None)
