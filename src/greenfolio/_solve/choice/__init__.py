"""The search for non-convex limits: cardinality, minimum position sizes and the UCITS rule.

A choice fixes the names held, their sides and the large issuers, which leaves a convex problem.
"""
