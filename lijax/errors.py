"""What lijax raises and warns."""


class InputError(ValueError):
    """An argument or a file is wrong. The message says what was found, where, and what to do."""


class SolveError(ArithmeticError):
    """A numerical method left the range in which its result can be trusted."""


class LijaxWarning(UserWarning):
    """The result stands, but there is something about it that its user should know."""


class MissingCapability(InputError):
    """A job needs something that the model cannot do. The message names both."""
