"""What the package raises. Each message names the cause and the cure, as the command's does."""


class Error(Exception):
    """The base of tangentflow's exceptions."""


class InputError(Error, ValueError):
    """A configuration, a file or an argument is wrong."""


class ComputationError(Error, RuntimeError):
    """The computation failed, as with a lost device or a full disk."""


class DivergedError(ComputationError):
    """A solution blew up. In a trial step, `minimize` takes this as a step that was too long."""


class TangentflowWarning(UserWarning):
    """Something that may make the results misleading."""
