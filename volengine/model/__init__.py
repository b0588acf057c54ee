"""A specification and its parts: a mean, a variance model and a distribution, joined in one step."""
