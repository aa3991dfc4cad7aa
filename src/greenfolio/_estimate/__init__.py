"""Annual mean and covariance from a history of returns."""
