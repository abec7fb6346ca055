"""Other people's text, made safe to show."""


def one_line(text: str) -> str:
    """With single spaces, in place of line breaks and of whatever could steer a terminal or has no place in XML."""
    return " ".join("".join(char if char.isprintable() else " " for char in text).split())
