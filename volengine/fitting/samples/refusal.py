"""The error that tells a deliberate refusal of the data from a fault in the code."""


class UnusableDataError(ValueError):
    """No model can be fitted to these data, such as constant returns or too few of them."""
