"""Terminals and notebooks both show a result by its repr."""

import crossfill as cf


def test_results_print_briefly_with_their_sizes():
    pair = cf.simulate.transfer(60, 40, 3)
    plan = cf.plan(pair.source, 12, 9, rank=3)
    block = cf.simulate.measure(pair, plan.rows, plan.cols, noise=0.01)
    model = cf.fit(plan.decomposition, block, method="least_squares")
    for result, fact in [
        (pair, "60×40, rank 3"),
        (plan, "12×9 of 60×40, rank 3"),
        (plan.decomposition, "60×40, rank 3"),
        (block, "12×9"),
        (cf.Entries([0], [1], [2.0], shape=(60, 40)), "1 of 60×40"),
        (model, "least_squares, 60×40, rank 3"),
        (model.summary(), "108 values in 12×9 of 60×40"),
    ]:
        lines = repr(result).splitlines()
        assert any(fact in line for line in lines)
        assert len(lines) <= 16
        assert max(map(len, lines)) <= 80
