import pickle

import pytest
from markets import INVESTED, market

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
RETURNS, SCORES = market(8)
CAPPED = {**INVESTED, "max_weight": 0.25}


@pytest.mark.parametrize("call", ["solve", "compare", "frontier", "backtest"])
@pytest.mark.parametrize("terms", [{}, {"max_names": 5}])
def test_results_pickle(call, terms):
    result = getattr(RETURNS.green, call)(SCORES, **CAPPED, **terms)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary.equals(result.summary)
    assert copy.plot().has_data()


def test_other_results_and_errors_pickle():
    error = gf.InfeasibleError("no", ["demand"], {"demand": 1})
    things = (error, RETURNS.green.estimate(), gf.audit({"S0": 1}, SCORES), gf.Mandate(demand=1))
    assert list(map(repr, pickle.loads(pickle.dumps(things)))) == list(map(repr, things))
    assert pickle.loads(pickle.dumps(error)).suggestion == {"demand": 1}
