"""Write numbers as a reader would say them."""


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, in the plural unless it is 1."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float) -> str:
    """Return a share as a percentage that is neither 0% nor 100% unless it really is."""
    if 0 < share < 0.095 or 0.995 <= share < 1:
        return "under 0.1%" if share < 0.001 else f"{min(share, 0.999):.1%}"
    return f"{share:.0%}"
