from wsf.kernels.timing import race


def test_a_race_counts_each_calls_fastest_turn_but_not_its_first_run():
    now = [0]

    def taking(*durations):
        left = iter(durations)
        return lambda: now.append(now[-1] + next(left))

    assert race([taking(1, 9, 3, 4), taking(1, 5, 50, 6)], 0, lambda: now[-1], turns=3) == [3, 5]
