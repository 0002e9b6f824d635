"""Whether sums that were found elsewhere, in an earlier run or on workers, are this integrand's."""
