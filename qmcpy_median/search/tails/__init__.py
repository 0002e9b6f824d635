"""The search before a quantile, a shortfall or an exceedance curve."""
