"""The sections on how the models fit the sample: their estimates, tests, residuals and stability."""
