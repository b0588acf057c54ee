"""The error that is shown to a user as a plain message."""


class UserError(Exception):
    """A problem the user can fix. Its message names the cause and the remedy."""


class DiskError(UserError):
    """The home folder cannot be written to."""
