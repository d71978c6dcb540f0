from monitor.lab.data.locked import is_locked


def test_about_a_fifth_of_people_are_locked():
    assert 900 < sum(is_locked(f"set/{number}") for number in range(5000)) < 1100
