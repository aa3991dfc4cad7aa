import pytest
from markets import INVESTED, REAL, market

import greenfolio as gf

RETURNS, SCORES = market(20)
CAPPED = {**INVESTED, "max_weight": 0.1, "benchmark": 0.4}


@pytest.mark.parametrize("more", [{}, {"max_volatility": 0.16}])
def test_the_default_frontier_ends_at_the_greenest_feasible(more):
    frontier = RETURNS.green.frontier(SCORES, points=8, **CAPPED, **more)
    demands = frontier.summary.index
    assert (len(demands), demands[0]) == (8, 0.4)
    for demand, weights in frontier.weights.iloc[:-1].iterrows():
        cold = RETURNS.green.solve(SCORES, demand=demand, **CAPPED, **more).weights
        assert weights.tolist() == pytest.approx(cold.tolist(), abs=1e-8)
    with pytest.raises(gf.InfeasibleError):
        RETURNS.green.solve(SCORES, demand=demands[-1] + 1e-6, **CAPPED, **more)


def test_a_frontier_at_given_demands():
    frontier = RETURNS.green.frontier(SCORES, [0.6, "q60"], **CAPPED)
    assert frontier.summary.index.tolist() == pytest.approx([0.6, SCORES["esg"].quantile(0.6)])
    with pytest.raises(gf.InfeasibleError, match=r"demand=0\.9 cannot be met"):
        RETURNS.green.frontier(SCORES, [0.6, 0.9], **CAPPED)


def test_real_frontier(sp500):
    returns, scores = sp500
    terms = REAL | INVESTED | {"demand": None, "max_weight": 0.05}
    summary = returns.green.frontier(scores, points=50, **terms).summary
    assert summary.index[-1] == pytest.approx(scores["totalEsg"].nsmallest(20).mean())
    assert (summary["growth_rate"].diff().dropna() <= 1e-12).all()
