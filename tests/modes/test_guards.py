"""A record for each check and special move of `find_modes`, which comes out wrong without it.

`make bench ARGS=guards` switches each off in turn, and confirms that its record then fails.
"""

import pytest

from tests.modes import guards

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SLOW_CASES = {
    "aimless_field",
    "columns_with_common_noise",
    "heartbeat",
    "long_resonance_and_tone",
    "two resonances, one sensor",
    "wave among eddies",
}


def as_parameter(guard):
    is_slow = guard.case in SLOW_CASES or guard in guards.ON_REAL_RECORDS
    return pytest.param(guard, id=guard.name, marks=[pytest.mark.long] if is_slow else [])


@pytest.mark.parametrize("guard", [*map(as_parameter, guards.ON_GENERATED_RECORDS)])
def test_a_generated_record_that_needs_a_guard_comes_out_right(guard):
    assert guard.is_right_on(guard.seed)


@pytest.mark.parametrize("guard", [*map(as_parameter, guards.ON_REAL_RECORDS)])
def test_a_real_record_that_needs_a_guard_gives_its_periods(guard, observations):
    assert guards.is_right_on_record(observations, guard.case)


def test_every_guard_can_be_switched_off_and_is_in_the_docs(request):
    page = (request.config.rootpath / "docs/modes.md").read_text()
    for guard in guards.ON_GENERATED_RECORDS + guards.ON_REAL_RECORDS:
        with guard.switched_off():
            assert f"`{guard.name}`" in page
