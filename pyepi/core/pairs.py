"""Reading `NAME=VALUE` pairs, as they are typed after a flag or into a form."""

from pyepi.core.errors import InputError


def pairs(texts: list[str], name: str, form: str) -> dict[str, str]:
    """Return the values by name. An error says that `name` takes this `form`."""
    for text in texts:
        if "=" not in text.strip("="):
            raise InputError(f"{name} takes {form}, not {text!r}")
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts)}
