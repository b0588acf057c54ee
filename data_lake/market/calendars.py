"""Trading sessions, by exchange."""


def calendar_code(name: str) -> str:
    return name
