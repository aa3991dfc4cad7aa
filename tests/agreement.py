"""One mandate, solved by us and by cvxpy."""

import pytest
from reference import Reference

import greenfolio as gf


def assert_agrees_with_cvxpy(returns, scores, terms):
    estimate = returns.green.estimate()
    reference = Reference(estimate.mean, estimate.covariance, scores, terms)
    if reference.best is None:
        with pytest.raises(gf.InfeasibleError) as caught:
            returns.green.solve(scores, **terms)
        assert caught.value.suggestion
        assert returns.green.solve(scores, **terms | caught.value.suggestion).kkt_residual <= 1e-9
        return
    portfolio = returns.green.solve(scores, **terms)
    objective, violation = reference.judge(portfolio.weights)
    assert objective == pytest.approx(reference.best, abs=1e-7)
    assert violation <= 1e-9
    assert (portfolio.constraints["shadow_price"] >= 0).all()
    mandate = gf.Mandate(holdings=terms.pop("holdings"))
    audit = gf.audit(portfolio, scores, mandate, returns=returns, **terms)
    assert audit.breaches.empty
    assert audit.verdicts["verdict"].equals(portfolio.verdicts["verdict"])
